using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using MiniVmm.Agent;
using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Results;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Lab;
using MiniVmm.Launching;

namespace MiniVmm.Bench.Runs;

/// <summary>
/// A measurement that needs KVM. Where this host has none, the whole of it moves into one lab,
/// so that the guests, their peers and the counters are all on the same side of the emulator.
/// </summary>
/// <param name="parent">The subcommand whose hidden <see cref="Subcommand"/> calls <see cref="MeasureHereAsync"/>.</param>
internal sealed class KvmTask<TResult>(string parent, Func<TestbedPlan, CancellationToken, Task<TResult>> measure, JsonTypeInfo<TResult> resultJson)
{
    public const string Subcommand = "in-lab";

    /// <summary>The lab caches installed programs such as QEMU, but would fetch ours over 9p at every start.</summary>
    private const string RunFromRam = """cp "$0" "${0%/*}"/libMonoPosixHelper.so /dev/shm; exec "/dev/shm/${0##*/}" "$@" """;

    /// <summary>Room for all the guests of an experiment at once. The host gives only what is touched.</summary>
    private const long LabMemory = 8 * Sizes.GiB;

    /// <summary>The half that the lab runs: it takes a plan and gives the result, both as JSON.</summary>
    public async Task<byte[]> MeasureHereAsync(string plan, CancellationToken cancellation) =>
        JsonSerializer.SerializeToUtf8Bytes(await measure(JsonSerializer.Deserialize(plan, BenchJson.Default.TestbedPlan)!, cancellation), resultJson);

    /// <summary><paramref name="errors"/> takes the standard error of the half in the lab.</summary>
    public async Task<TResult> RunAsync(TestbedPlan plan, LabUse? labUse, Stream errors, CancellationToken cancellation)
    {
        string work = Directory.CreateTempSubdirectory("minivmm-fio-").FullName;
        try
        {
            plan = plan with { Disk = plan.Disk ?? DiskSpec.File(Testbed.Filled(Path.Join(work, "disk.img"), GuestSetup.DiskMiB)) };

            // This refuses what `run` would, locks the disk, and builds the kit out here, where that is fast.
            using var launch = new Launch(new VmOptions { Kernel = plan.Kernel, Disks = [plan.Disk], Lab = labUse, Logger = Progress.Log });
            await launch.GatherBootFilesAsync(cancellation);
            plan = plan with { FioArchive = Path.Join(work, "fio.cpio") };
            await Recipe.RunAsync("pack-fio.sh", [HostTool.Locate(HostTool.Fio), plan.FioArchive], work, launch.Options.Logger, cancellation);
            plan = plan with { ShareArchive = await ShareExperiments.PackAsync(plan.Suite is null ? [] : Suites.Find(plan.Suite), work, cancellation) };
            return await (launch.Venue.Again == LabUse.Always ? RunInLabAsync(plan, launch, errors, cancellation) : measure(plan, cancellation));
        }
        finally
        {
            Directory.Delete(work, recursive: true);
        }
    }

    private async Task<TResult> RunInLabAsync(TestbedPlan plan, Launch launch, Stream errors, CancellationToken cancellation)
    {
        Progress.Show("measuring in the lab, on an emulated host: its counts are real, and its times are not");
        var kit = new GuestKit(launch.Options.Logger);
        LabOptions fit = launch.Venue.LabToFit();
        await using LabHost lab = await LabStarter.StartAsync(fit with { MemoryBytes = Math.Max(fit.MemoryBytes, LabMemory) }, kit, launch.Options.Logger, cancellation);

        plan = plan with
        {
            Kernel = File.Exists(launch.Options.Kernel) ? LabHost.PathInLab(launch.Options.Kernel) : launch.Options.Kernel,
            FioArchive = LabHost.PathInLab(plan.FioArchive!),
            Disk = LabDisks.InLab(launch.Options.Disks).Single(),
            ShareArchive = plan.ShareArchive is null ? null : LabHost.PathInLab(plan.ShareArchive),
        };
        using AgentCommand command = lab.Agent.Start(CommandRequest.Of(
            "env", $"PATH={Environment.GetEnvironmentVariable("PATH")}", $"MINIVMM_KIT={LabHost.PathInLab(Path.GetDirectoryName(kit.BootFolder)!)}",
            "sh", "-ec", RunFromRam, LabHost.PathInLab(HostTool.MiniVmm), parent, Subcommand, JsonSerializer.Serialize(plan, BenchJson.Default.TestbedPlan)));
        using var output = new MemoryStream();
        int status = await lab.WatchAsync(command.RelayAsync(source: null, output, errors, cancellation));
        return status == 0
            ? JsonSerializer.Deserialize(output.ToArray(), resultJson)!
            : throw new MiniVmmException($"The measurement in the lab ended with status {status}, for the reason above.");
    }
}
