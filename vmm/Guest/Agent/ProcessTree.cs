using System.Globalization;
using System.Text;
using MiniVmm.Text;

namespace MiniVmm.Agent;

/// <summary>A guest's processes as a tree, with where each one waits. See <c>guestkit/init/builtins/processes.h</c>.</summary>
internal static class ProcessTree
{
    private const int MaxBytes = 1 << 20, MaxLines = 200, MaxDepth = 20, MaxWidth = 160;

    /// <summary>Null if the guest has told nothing within <paramref name="patience"/>. A list that breaks off is shown as far as it got.</summary>
    public static async Task<string?> ReadAsync(AgentClient agent, TimeSpan patience)
    {
        using var deadline = new CancellationTokenSource(patience);
        byte[] listing = new byte[MaxBytes];
        int length = 0;
        try
        {
            using AgentCommand command = agent.Start(CommandRequest.BuiltIn("processes"));
            for (int count; length < MaxBytes && (count = await command.Output.ReadAsync(listing.AsMemory(length), deadline.Token).ConfigureAwait(false)) > 0;)
            {
                length += count;
            }
        }
        catch (Exception error) when (error is OperationCanceledException or MiniVmmException)
        {
            // What has come is still worth showing.
        }

        return Draw(Encoding.UTF8.GetString(listing, 0, length)) is { Length: > 0 } tree ? tree : null;
    }

    public static string Draw(string listing)
    {
        IGrouping<int, GuestThread>[] processes = [.. listing.Split('\n').Select(GuestThread.Parse).OfType<GuestThread>().GroupBy(thread => thread.Process)];
        HashSet<int> known = [.. processes.Select(process => process.Key)];

        // Each process has one parent, so whatever the guest claims, a walk from the roots meets none twice.
        ILookup<int?, IGrouping<int, GuestThread>> children =
            processes.ToLookup(process => known.Contains(process.First().Parent) ? process.First().Parent : (int?)null);
        List<string> lines = [];
        AddChildren(parent: null, depth: 0);
        IEnumerable<string> shown = lines.Count <= MaxLines
            ? lines
            : [.. lines.Take(MaxLines / 2), $"  ... and {lines.Count - MaxLines} more lines", .. lines.TakeLast(MaxLines / 2)];
        return PrintableText.Of(string.Join('\n', shown));

        void AddChildren(int? parent, int depth)
        {
            foreach (IGrouping<int, GuestThread> process in children[parent])
            {
                lines.AddRange(Describe(process, indent: new string(' ', 2 * (Math.Min(depth, MaxDepth) + 1))));
                if (depth < MaxLines)
                {
                    AddChildren(process.Key, depth + 1);
                }
            }
        }
    }

    private static IEnumerable<string> Describe(IGrouping<int, GuestThread> process, string indent)
    {
        string head = $"{indent}{process.Key} {Cut(process.First().Command)}";
        if (process.Count() == 1)
        {
            return [$"{head}  [{process.First().Condition}]"];
        }

        IEnumerable<string> threads = process
            .CountBy(thread => thread.Condition)
            .Select(alike => $"{indent}    [{alike.Value} {(alike.Value == 1 ? "thread" : "threads")} {alike.Key}]");
        return [head, .. threads];
    }

    private static string Cut(string text) => text.Length > MaxWidth ? $"{text[..MaxWidth]}..." : text;

    private sealed record GuestThread(int Process, int Parent, string Condition, string Command)
    {
        public static GuestThread? Parse(string line)
        {
            if (line.Split('\t') is not [var process, var parent, var state, var call, var place, var command]
                || !int.TryParse(process, CultureInfo.InvariantCulture, out int id)
                || !int.TryParse(parent, CultureInfo.InvariantCulture, out int parentId))
            {
                return null;
            }

            string inCall = call == "" ? "" : $" in {Cut(call)}";
            string atPlace = place is "" or "0" ? "" : $", at {Cut(place)}";
            return new GuestThread(id, parentId, $"{NameOf(state)}{inCall}{atPlace}", command.Trim());
        }

        private static string NameOf(string state) => state switch
        {
            "R" => "running",
            "S" or "I" => "sleeping",
            "D" => "in uninterruptible sleep",
            "T" => "stopped",
            "t" => "stopped by a debugger",
            "Z" or "X" => "ended, and not yet waited for",
            _ => $"in state {Cut(state)}",
        };
    }
}
