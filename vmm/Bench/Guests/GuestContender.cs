namespace MiniVmm.Bench.Guests;

/// <summary>fio in a guest.</summary>
internal sealed record GuestContender(string Name, GuestSetup Setup) : Contender(Name)
{
    /// <summary>Each gets a job of its own.</summary>
    public IReadOnlyList<string> Devices { get; init; } = ["/dev/vda"];

    /// <summary>Runs in the guest before each round.</summary>
    public string? Script { get; init; }

    public override object Resource => Setup;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BenchGuest guest = await testbed.KeepAsync(Setup, () => Setup.BootAsync(testbed, cancellation));
        if (Script is not null)
        {
            await guest.RunScriptAsync(Script, cancellation);
        }

        string[] options = [$"--hipri={(Setup is QemuSetup { PollQueue: true } ? 1 : 0)}"];
        IReadOnlyList<Window> windows = await guest.MeasureAsync(workloads, Devices, options, testbed.Plan.Duration, cancellation);
        return [.. workloads.Zip(windows, (workload, window) => Sample.Of(
            Name, workload.Name, [.. window.Fio.Speed(), (Metric.Exits, window.ExitsPerRequest), (Metric.Cpu, window.CpuUsPerRequest)]))];
    }
}
