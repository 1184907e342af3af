using System.Text.Json;

namespace MiniVmm.Bench.Report;

internal sealed record Step(string Name, double Microseconds);

/// <summary>Picks one request out of a trace taken at depth 1, and explains each of its steps.</summary>
internal static class RequestTimeline
{
    private const string NextRequest = "next";

    // At depth 1 these lead up to a request's "seen", and all other events follow it.
    private static readonly string[] Preludes = ["queued", "kick", "wake"];

    public static IReadOnlyList<string> Lanes { get; } = ["Guest", "Doorbells", "Host thread", "Storage"];

    /// <summary>The request of median length, from its first event to the next request's first, with time counted from its start.</summary>
    public static IReadOnlyList<Step> OfTypicalRequest(byte[] traceJson)
    {
        using var trace = JsonDocument.Parse(traceJson);
        List<List<Step>> requests = Split(
            from entry in trace.RootElement.GetProperty("traceEvents").EnumerateArray()
            where entry.GetProperty("ph").ValueEquals("i")
            let step = new Step(entry.GetProperty("name").GetString()!, entry.GetProperty("ts").GetDouble())
            orderby step.Microseconds
            select step);

        Step[][] byLength = [..
            from pair in requests.Zip(requests.Skip(1))
            let start = pair.First[0].Microseconds
            let steps = pair.First.Append(pair.Second[0] with { Name = NextRequest })
            orderby pair.Second[0].Microseconds - start
            select steps.Select(step => step with { Microseconds = step.Microseconds - start }).ToArray()];
        return byLength.Length > 0
            ? byLength[byLength.Length / 2]
            : throw new MiniVmmException("The trace holds no whole request. Use a disk of at least 8 KiB.");
    }

    public static (int Lane, string Sentence) Explain(string step) => step switch
    {
        "queued" => (0, "The guest's driver puts the request in the ring. The host's thread is watching the ring, so the driver tells nobody."),
        "kick" => (1, "A kick arrives. To send it, the guest wrote to the device's notify register, and that write stopped the vCPU: an exit."),
        "wake" => (2, "The host's I/O thread wakes. It was asleep, so the host's scheduler had to run it first."),
        "seen" => (2, "The host's I/O thread finds the request in the ring, and checks its own copy of it."),
        "submitted" => (3, "The request goes to the storage, which reads straight into the guest's memory."),
        "done" => (3, "The storage has finished. This step and the last are all the work that the guest asked for."),
        "published" => (2, "The host puts the result in the used ring, where the guest can see it."),
        "interrupt" => (1, "The host raises an interrupt. The guest takes more exits to receive it, to read the device's status, to acknowledge it and to end it."),
        "park" => (2, "With nothing left in the ring, the host's I/O thread goes to sleep until the next kick."),
        "ended" => (0, "The guest's driver sees the flag page change, and ends the request. No interrupt was needed, and the vCPU never stopped."),
        NextRequest => (0, "The next request shows up. Since the step before, the guest has given fio its data and fio has asked again."),
        _ => throw new ArgumentOutOfRangeException(nameof(step), step, "No trace holds this step."),
    };

    private static List<List<Step>> Split(IEnumerable<Step> steps)
    {
        List<List<Step>> requests = [[]];
        foreach (Step step in steps)
        {
            if ((step.Name == "seen" || Preludes.Contains(step.Name)) && requests[^1].Exists(earlier => earlier.Name == "published"))
            {
                requests.Add([]);
            }

            requests[^1].Add(step);
        }

        return requests.FindAll(request => request.Count(step => step.Name == "seen") == 1);
    }
}
