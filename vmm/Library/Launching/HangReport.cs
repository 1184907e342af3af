using MiniVmm.Agent;

namespace MiniVmm.Launching;

/// <summary>What a guest is doing, for the message of a timeout.</summary>
internal static class HangReport
{
    /// <summary>For a guest that has shown that it runs, and may be slow.</summary>
    private static readonly TimeSpan ListPatience = TimeSpan.FromSeconds(10);

    private static readonly TimeSpan AnswerPatience = TimeSpan.FromSeconds(4);

    /// <summary>Sentences to follow another, or nothing. Call it before the command that hangs is killed.</summary>
    public static async Task<string> OfAsync(RunningGuest guest)
    {
        if (await guest.RespondsAsync(AnswerPatience) && await ProcessTree.ReadAsync(guest.Agent, ListPatience) is { } tree)
        {
            return $" Its processes:\n{tree}";
        }

        using var patience = new CancellationTokenSource(AnswerPatience);
        Task<string> places = await Task.WhenAny(guest.Monitor.DescribeVcpusAsync(patience.Token));
        if (!places.IsCompletedSuccessfully || await places is not { Length: > 0 } lines)
        {
            return "";
        }

        string silence = guest.Agent.Ready.IsCompletedSuccessfully ? " It no longer answers." : "";
        return $"{silence} Its vCPUs:\n{lines}";
    }

    /// <summary>Adds <see cref="RunningGuest.LastWords"/> to a report.</summary>
    public static string Join(string report, string lastWords) =>
        report == "" || lastWords == "" ? report + lastWords : $"{report}\n{lastWords.TrimStart()}";
}
