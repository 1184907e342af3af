using System.Text.Json.Serialization;
using MiniVmm.Bench.Drawing;
using MiniVmm.Bench.Guests;
using MiniVmm.Devices;
using MiniVmm.Exits;
using MiniVmm.Launching;
using MiniVmm.Text;

namespace MiniVmm.Bench.Report;

/// <summary>The report's workload, in one I/O mode.</summary>
/// <param name="Mode">The mode that was asked for.</param>
/// <param name="ModeInEffect">Differs where the kernel could not have the polling driver.</param>
internal sealed record ModeRun(string Mode, string ModeInEffect, bool Emulated, Window Window, IReadOnlyList<Step> Timeline)
{
    private const int TracedRequests = 300;
    private const string Device = "/dev/vda";

    private static readonly TimeSpan LongestNaming = TimeSpan.FromSeconds(1);

    /// <summary>For each request.</summary>
    public required Dictionary<string, double> ExitsByReason { get; init; }

    /// <summary>Where the host forbids tracing, <see cref="ExitsByReason"/> has only KVM's own rough causes.</summary>
    public string? WhyNoExitReasons { get; init; }

    public static Workload Workload { get; } = Workload.RandomReads(depth: 1);

    public string Name => Mode == ModeInEffect ? Mode : $"{Mode} (ran as {ModeInEffect})";

    /// <summary>One boot for each mode, from the ordinary one to the one with no exits.</summary>
    public static async Task<List<ModeRun>> MeasureAllAsync(TestbedPlan plan, CancellationToken cancellation)
    {
        List<ModeRun> runs = [];
        foreach (IoMode mode in new[] { IoMode.Interrupt, IoMode.HostPoll, IoMode.Exitless })
        {
            Progress.Show($"--io {mode.Name()}: booting a guest");
            var options = new VmOptions { Io = mode, Disks = [plan.Disk!], Trace = true };
            await using MiniVmmGuest guest = await MiniVmmGuest.BootAsync(plan, options, CoreSplit.For(options.Cpus), cancellation);

            Progress.Show($"--io {mode.Name()}: reading for {plan.Duration.TotalSeconds} s");

            // The trace is taken early, while it is short.
            string? whyNot = await TryNamingExitsAsync(guest, cancellation);
            await guest.RunJobsAsync([.. Fio.Job(Workload, Device), $"--number_ios={TracedRequests}"], cancellation);
            using var trace = new MemoryStream();
            await guest.Monitor.WriteTraceAsync(trace, cancellation);

            // Tracepoints would slow down the modes that have exits, so they are off before any time is measured.
            Window? named = null;
            if (whyNot is null)
            {
                TimeSpan duration = plan.Duration < LongestNaming ? plan.Duration : LongestNaming;
                named = (await guest.MeasureAsync([Workload], [Device], [], duration, cancellation))[0];
                await guest.Monitor.NameExitsAsync(on: false, cancellation);
            }

            IReadOnlyList<Window> windows = await guest.MeasureAsync([Workload], [Device], [], plan.Duration, cancellation);
            string inEffect = (await guest.Monitor.ReadStatsAsync(cancellation)).Disks[0].Mode;
            runs.Add(new ModeRun(mode.Name(), inEffect, Venue.QuirksHere.IsEmulated, windows[0], RequestTimeline.OfTypicalRequest(trace.ToArray()))
            {
                ExitsByReason = named is null ? CausesIn(windows[0]) : ReasonsIn(named),
                WhyNoExitReasons = whyNot,
            });
        }

        return runs;
    }

    public static Table Compare(IReadOnlyList<ModeRun> runs)
    {
        string emulated = runs[0].Emulated ? " (emulated)" : "";
        string[] Row(string heading, Func<ModeRun, double> value) => [heading, .. runs.Select(run => Figure.Format(value(run)))];
        return new Table(["", .. runs.Select(run => run.Name)],
        [
            Row($"IOPS{emulated}", run => run.Window.Fio.Iops),
            Row($"Median latency, µs{emulated}", run => run.Window.Fio.LatencyUs[50]),
            Row($"Host CPU a request, µs{emulated}", run => run.Window.CpuUsPerRequest),
            Row("VM exits a request", run => run.Window.ExitsPerRequest),
            Row("Kicks a request", run => run.Window.PerRequest(reading => reading.Kicks)),
            Row("Interrupts a request", run => run.Window.PerRequest(reading => reading.Interrupts)),
            Row("Requests measured", run => run.Window.Fio.Requests),
        ]);
    }

    /// <returns>Null, or why the host does not allow it.</returns>
    private static async Task<string?> TryNamingExitsAsync(MiniVmmGuest guest, CancellationToken cancellation)
    {
        try
        {
            await guest.Monitor.NameExitsAsync(on: true, cancellation);
            return null;
        }
        catch (MiniVmmException refusal)
        {
            return refusal.Message;
        }
    }

    private static Dictionary<string, double> ReasonsIn(Window window) =>
        window.After.Machine!.ExitReasonsSince(window.Before.Machine)!.ToDictionary(exit => exit.Key, exit => (double)exit.Value / window.Fio.Requests);

    private static Dictionary<string, double> CausesIn(Window window) =>
        ExitCauses.All.ToDictionary(cause => cause.Name, cause => window.PerRequest(reading => cause.Count(reading.Machine!.Exits!)));
}

[JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata)]
[JsonSerializable(typeof(List<ModeRun>))]
internal sealed partial class ReportJson : JsonSerializerContext;
