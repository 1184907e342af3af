using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Disks;

/// <summary>The headline as it ships: the default tuning, on an image file, with every kind of exit counted.</summary>
public sealed class DefaultExitTests(ITestOutputHelper log) : IDisposable
{
    private const int Reads = 2000;

    // These touch memory for the first time, and in the lab they have their code translated.
    private const int FirstReads = 200;

    // The host's tick and the guest's cause these, however few the requests are.
    private const int MostTimerExitsPerSecond = 4000;

    private static readonly string[] TimerExits =
        ["its timer", "timer ran out", "the host took an interrupt", "ended an interrupt", "ready for an interrupt"];

    private readonly Scratch _scratch = new();

    [Fact]
    public void The_poller_parks_only_after_a_full_spin_and_reads_that_are_not_held_up_cause_no_exits()
    {
        // The image is in RAM because the lab reaches other files over 9p. The guest rests first, so the poller starts parked.
        KvmHost.Shell($"""
            image=$(mktemp -p /dev/shm); trap 'rm $image' EXIT
            dd if=/dev/zero of=$image bs=1M count=8 status=none
            minivmm run --disk $image --exit-reasons --trace trace.json -- \
                sh -c 'sleep 0.1; dd if=/dev/vda of=/dev/null bs=4k iflag=direct count={Reads}'
            """, _scratch).Expect();

        var timeline = new ReadTimeline(_scratch.Json("trace.json"));
        ReadTimeline.Read[] reads = [.. timeline.Undisturbed(skip: FirstReads)];
        string[] exits = [.. reads.SelectMany(read => read.Exits)];
        int byTimers = exits.Count(exit => TimerExits.Any(exit.Contains));
        double seconds = reads.Sum(read => read.Microseconds) / 1e6;
        log.WriteLine($"{reads.Length} undisturbed reads took {seconds:F3} s:\n{string.Join('\n', exits.CountBy(exit => exit))}");

        (int hasty, int patient) = timeline.CountParks();
        log.WriteLine($"Parks: {hasty} hasty, {patient} patient");

        // Several spins in a row that came up empty can leave a window short, and so excuse one hasty park.
        const int Slack = 10;
        Assert.InRange(hasty, 0, Slack + (patient / 2));
        Assert.InRange(timeline.Count, Reads, Reads + 20);
        Assert.True(timeline.HasExits);
        Assert.InRange(exits.Length - byTimers, 0, Slack + (reads.Length / 100));
        Assert.InRange(byTimers, 0, Slack + (seconds * MostTimerExitsPerSecond));
    }

    public void Dispose() => _scratch.Dispose();
}
