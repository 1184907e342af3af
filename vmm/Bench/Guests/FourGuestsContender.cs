using System.Diagnostics;
using MiniVmm.Devices;

namespace MiniVmm.Bench.Guests;

/// <summary>Times four whole runs at once on two CPUs, each of which works on a disk and a share of its own.</summary>
internal sealed record FourGuestsContender(string Name, IoMode Mode) : Contender(Name)
{
    public const string Job = "disk and share work";

    private const int Guests = 4;
    private const int DiskMiB = 16;

    private const string Work = """
        dd if=/dev/vda of=/dev/null bs=4k count=3000 iflag=direct
        dd if=/dev/zero of=/dev/vda bs=4k count=1000 oflag=direct
        cd /share
        dd if=/dev/zero of=large bs=4k count=500
        dd if=large of=/dev/null bs=4k iflag=direct
        for name in $(seq 100); do echo text >small-$name; done
        cat small-* >/dev/null
        rm large small-*
        """;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(
        Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        // This saves the state from which the four start.
        await HostTool.RunAsync(Command(testbed, guest: 0, "true"), cancellation);

        string[][] runs = [.. Enumerable.Range(0, Guests).Select(guest => Command(testbed, guest, Work))];
        var clock = Stopwatch.StartNew();
        await Task.WhenAll(runs.Select(run => HostTool.RunAsync(run, cancellation)));
        return [Sample.Of(Name, Job, (Metric.WallTime, clock.Elapsed.TotalMilliseconds))];
    }

    private string[] Command(Testbed testbed, int guest, string script)
    {
        string image = Testbed.Filled(testbed.InMemory($"guest-{guest}.img"), DiskMiB);
        string folder = Directory.CreateDirectory(testbed.InMemory($"guest-{guest}")).FullName;
        string[] kernel = testbed.Plan.Kernel is { } path ? ["--kernel", path] : [];
        return
        [
            .. CoreSplit.OnTwoCores, HostTool.MiniVmm, "run", "--lab", "never", "--io", Mode.Name(), .. kernel,
            "--disk", image, "--share", $"{folder}:/share", "--", "sh", "-ec", script,
        ];
    }
}
