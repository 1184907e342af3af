using System.Diagnostics;
using System.Text.Json;
using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Runs;

/// <summary>Whether 200 states of <c>minivmm powercut</c> take less time than 30 cold boots, on KVM and with none.</summary>
internal static class PowerCutExperiments
{
    private const int States = 200, Boots = 30, TimedBoots = 3;
    private const string Peer = "cold boots";

    private const string Setup = "mount /dev/vda /mnt && echo 0 > /mnt/file";
    private const string Replace = "for n in $(seq 20); do echo $n > /mnt/new; sync /mnt/new; mv /mnt/new /mnt/file; sync /mnt; echo $n; done";
    private const string Check = "mount /dev/vda /mnt && read stored < /mnt/file && [ $stored -ge $(wc -l < $MINIVMM_PRINTED) ]";

    public static readonly Experiment[] All =
    [
        Of("powercut", "Power-cut states of ext4, against cold boots", onKvm: true),
        Of("powercut-no-kvm", "The same on a host with no KVM", onKvm: false),
    ];

    public static IEnumerable<Target> Targets => All.Select(experiment => new Target(experiment.Name, Run.Each, Metric.WallTime, Peer, (double)Boots / States));

    private static Experiment Of(string name, string title, bool onKvm) => new(name, title, [],
        [new Run($"powercut, {States} states", onKvm, CutsPower: true), new Run($"{Peer}, {TimedBoots} a round", onKvm, CutsPower: false)]);

    /// <summary>Times whole commands, so the states also pay for the recording and for their guests.</summary>
    private sealed record Run(string Name, bool OnKvm, bool CutsPower) : Contender(Name)
    {
        public const string Each = "each state, or each boot";

        public override bool NeedsKvm => OnKvm;

        public override TimeSpan Allowance => TimeSpan.FromMinutes(15);

        public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
        {
            string image = testbed.InMemory("ext4.img"), output = testbed.InMemory("powercut");
            if (!File.Exists(image))
            {
                await HostTool.RunAsync([HostTool.Locate(HostTool.Mke2fs), "-q", "-t", "ext4", "-b", "4096", image, "64M"], cancellation);
            }

            string[] options = ["--disk", image, "--lab", OnKvm ? "never" : "always", .. testbed.Plan.Kernel is { } kernel ? ["--kernel", kernel] : (string[])[]];
            string[] command = CutsPower
                ? [HostTool.MiniVmm, "powercut", .. options, "--states", $"{States}", "--output", output, "--setup", Setup, "--check", Check, "--", "sh", "-ec", Replace]
                : ["env", "MINIVMM_BOOT=cold", HostTool.MiniVmm, "run", .. options, "--", "true"];
            var clock = Stopwatch.StartNew();
            for (int run = 0; run < (CutsPower ? 1 : TimedBoots); run++)
            {
                await HostTool.RunAsync(command, cancellation);
            }

            double milliseconds = clock.Elapsed.TotalMilliseconds;
            return [Sample.Of(Name, Each, [(Metric.WallTime, milliseconds / (CutsPower ? StatesTried(output) : TimedBoots))])];
        }

        private static int StatesTried(string output)
        {
            using var report = JsonDocument.Parse(File.ReadAllBytes(Path.Join(output, "powercut.json")));
            return report.RootElement.GetProperty("states").GetProperty("tried").GetInt32();
        }
    }
}
