using System.Text.Json;
using MiniVmm.Exits;

namespace MiniVmm.Bench.Report;

/// <summary>A moment of a request, or an exit, which lasts for <paramref name="ExitMicroseconds"/>.</summary>
internal sealed record Step(string Name, double Microseconds, double? ExitMicroseconds = null);

/// <summary>Picks one request out of a trace taken at depth 1, and explains each of its steps.</summary>
internal static class RequestTimeline
{
    private const string NextRequest = "next";

    // At depth 1 these lead up to a request's "seen", and all other events follow it.
    private static readonly string[] Preludes = ["queued", "kick", "wake", ExitNames.Kick];

    /// <summary>The request of median length, from its first event to the next request's first, with time counted from its start.</summary>
    public static IReadOnlyList<Step> OfTypicalRequest(byte[] traceJson)
    {
        using var trace = JsonDocument.Parse(traceJson);
        List<List<Step>> requests = Split(
            from entry in trace.RootElement.GetProperty("traceEvents").EnumerateArray()
            let isExit = entry.TryGetProperty("cat", out JsonElement category) && category.ValueEquals("exit")
            where isExit || entry.GetProperty("ph").ValueEquals("i")
            let step = new Step(entry.GetProperty("name").GetString()!, entry.GetProperty("ts").GetDouble(), isExit ? entry.GetProperty("dur").GetDouble() : null)
            orderby step.Microseconds
            select step);

        bool anyEndsInOrder = requests.SkipLast(1).Any(EndsInOrder);
        Step[][] byLength = [..
            from pair in requests.Zip(requests.Skip(1))
            where !anyEndsInOrder || EndsInOrder(pair.First)
            let start = pair.First[0].Microseconds
            let steps = pair.First.Append(new Step(NextRequest, pair.Second[0].Microseconds))
            orderby pair.Second[0].Microseconds - start
            select steps.Select(step => step with { Microseconds = step.Microseconds - start }).ToArray()];
        return byLength.Length > 0
            ? byLength[byLength.Length / 2]
            : throw new MiniVmmException("The trace holds no whole request. Use a disk of at least 8 KiB.");
    }

    public static (string Actor, string Sentence) Explain(Step step) => step.Name switch
    {
        _ when step.ExitMicroseconds is { } length => ("exit", FormattableString.Invariant($"The vCPU leaves the guest, and runs none of it for {length:F1} µs. In brackets is the reason that the CPU gave.")),
        "queued" => ("guest", "The guest's driver puts the request in the ring. The host's thread is watching the ring, so the driver tells nobody."),
        "kick" => ("host", "The kick arrives. To send it, the guest wrote to the device's notify register, and that write stopped the vCPU."),
        "wake" => ("host", "The host's I/O thread wakes. It was asleep, so the host's scheduler had to run it first."),
        "seen" => ("host", "The host's I/O thread finds the request in the ring, and checks its own copy of it."),
        "submitted" => ("host", "The request goes to the storage, which reads straight into the guest's memory."),
        "done" => ("host", "The storage has finished. This step and the last are all the work that the guest asked for."),
        "published" => ("host", "The host puts the result in the used ring, where the guest can see it."),
        "interrupt" => ("host", "The host raises an interrupt. The guest takes more exits to receive it, to read the device's status, to acknowledge it and to end it."),
        "park" => ("host", "With nothing left in the ring, the host's I/O thread goes to sleep until the next kick."),
        "ended" => ("guest", "The guest's driver sees the flag page change, and ends the request. No interrupt was needed."),
        NextRequest => ("guest", "The next request shows up. Since the step before, the guest has given fio its data and fio has asked again."),
        _ => throw new ArgumentOutOfRangeException(nameof(step), step, "No trace holds this step."),
    };

    /// <summary>The guest's clock drifts against the host's, which can put a request's end among the next one's steps.</summary>
    private static bool EndsInOrder(List<Step> request) =>
        request.Select(step => step.Name).Where(name => name is "queued" or "published" or "ended").SequenceEqual(["queued", "published", "ended"]);

    private static List<List<Step>> Split(IEnumerable<Step> steps)
    {
        List<List<Step>> requests = [[]];
        foreach (Step step in steps)
        {
            bool mayBegin = step.Name == "seen" || Preludes.Contains(step.Name.Split(" (")[0]);
            if (mayBegin && requests[^1].Exists(earlier => earlier.Name == "published"))
            {
                requests.Add([]);
            }

            requests[^1].Add(step);
        }

        return requests.FindAll(request => request.Count(step => step.Name == "seen") == 1);
    }
}
