using System.Text.Json.Nodes;

namespace MiniVmm.GuestTests.Disks;

/// <summary>
/// The reads of a trace, one after another, each with the exits up to the next. A busy host stops a vCPU or a poller now
/// and then, and the other side is then right to ring a doorbell. The trace shows when, so the rest can be judged alone.
/// </summary>
internal sealed class ReadTimeline
{
    // After a spin that came up empty, either side has tried a full one again within this many requests.
    private const int ReadsToRecover = 64;

    // Neither side's spin is shorter than the lesser of these two, on hardware or in the lab.
    private const int UsualReadsInPause = 25;
    private const double LongestWithoutPause = 1000;

    // A full spin of the poller's outlasts this many of the fastest read.
    private const int FastestReadsInSpin = 10;

    private readonly double[] _starts;
    private readonly double[] _lengths;
    private readonly ILookup<string?, Bar> _bars;

    public ReadTimeline(JsonNode trace)
    {
        JsonNode[] events = [.. trace["traceEvents"]!.AsArray().OfType<JsonNode>()];
        _starts = [.. events.Where(entry => (string?)entry["name"] == "seen").Select(entry => (double)entry["ts"]!).Order()];
        _lengths = [.. _starts.Zip(_starts.Skip(1), (start, next) => next - start)];
        _bars = events.Where(entry => (string?)entry["ph"] == "X").ToLookup(bar => (string?)bar["cat"], Bar.Of);
    }

    public int Count => _starts.Length;

    public bool HasExits => _bars["exit"].Any();

    /// <summary>The reads that came well after any pause, while the poller had its core to itself.</summary>
    public IEnumerable<Read> Undisturbed(int skip)
    {
        double usual = _lengths.Order().ElementAt(_lengths.Length / 2);
        double pause = Math.Min(UsualReadsInPause * usual, LongestWithoutPause);
        int recoveredAt = skip;
        for (int index = skip; index < _lengths.Length; index++)
        {
            double start = _starts[index];
            double end = start + _lengths[index];
            if (_lengths[index] > pause || GaveWay(start, end))
            {
                recoveredAt = index + 1 + ReadsToRecover;
            }
            if (index >= recoveredAt)
            {
                IEnumerable<Bar> exits = _bars["exit"].Where(exit => exit.Start >= start && exit.Start < end);
                yield return new Read(_lengths[index], [.. exits.Select(exit => exit.Name)]);
            }
        }
    }

    /// <summary>
    /// Counts the parks by what came before them, which no load can change. A poller that has just caught two reads by
    /// spinning has its full window, so a park that follows at once is hasty. One after a long spin is patient.
    /// </summary>
    public (int Hasty, int Patient) CountParks()
    {
        double leastSpin = Math.Min(FastestReadsInSpin * _lengths.Min(), LongestWithoutPause);
        int hasty = 0;
        int patient = 0;
        double woke = 0;
        foreach (Bar sleep in _bars["sleep"].OrderBy(bar => bar.Start))
        {
            double[] served = [.. _starts.Where(start => start > woke && start < sleep.Start)];
            if (sleep.Start - served.LastOrDefault(woke) >= leastSpin)
            {
                patient++;
            }
            else if (served.Length > 2 && !GaveWay(woke, sleep.Start))
            {
                hasty++;
            }
            woke = sleep.End;
        }
        return (hasty, patient);
    }

    private bool GaveWay(double start, double end) => _bars["contention"].Any(bar => bar.Start < end && bar.End > start);

    internal sealed record Read(double Microseconds, string[] Exits);

    private sealed record Bar(string Name, double Start, double End)
    {
        public static Bar Of(JsonNode bar) => new((string)bar["name"]!, (double)bar["ts"]!, (double)bar["ts"]! + (double)bar["dur"]!);
    }
}
