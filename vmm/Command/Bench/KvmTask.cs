using System.CommandLine;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using MiniVmm.Agent;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Lab;
using MiniVmm.Monitors;

namespace MiniVmm.Cli.Bench;

/// <summary>
/// A measurement that needs KVM. Where this host has none, the whole of it moves into one lab,
/// so that the guests, their peers and the counters are all on the same side of the emulator.
/// </summary>
/// <param name="parent">The subcommand that <see cref="CreateCommand"/> is added to.</param>
internal sealed class KvmTask<TResult>(string parent, Func<TestbedPlan, CancellationToken, Task<TResult>> measure, JsonTypeInfo<TResult> resultJson)
{
    private const string Subcommand = "in-lab";

    /// <summary>The lab caches installed programs such as QEMU, but would fetch ours over 9p at every start.</summary>
    private const string RunFromRam = """cp "$0" "${0%/*}"/libMonoPosixHelper.so /dev/shm; exec "/dev/shm/${0##*/}" "$@" """;

    /// <summary>Room for all the guests of an experiment at once. The host gives only what is touched.</summary>
    private const long LabMemory = 8 * Sizes.GiB;

    /// <summary>The hidden half, which the lab runs: it takes a plan and prints the result, both as JSON.</summary>
    public Command CreateCommand()
    {
        var plan = new Argument<string>("plan");
        var command = new Command(Subcommand) { Hidden = true, Arguments = { plan } };
        command.SetAction(async (parsed, cancellation) =>
        {
            TResult result = await measure(JsonSerializer.Deserialize(parsed.GetRequiredValue(plan), BenchJson.Default.TestbedPlan)!, cancellation);
            ProcessStream.Output.Write(JsonSerializer.SerializeToUtf8Bytes(result, resultJson));
        });
        return command;
    }

    public async Task<TResult> RunAsync(TestbedPlan plan, LabUse? labUse, CancellationToken cancellation)
    {
        // This refuses what `run` would, locks the disk, and builds the kit out here, where that is fast.
        using var launch = new Launch(new VmOptions
        {
            Kernel = plan.Kernel,
            Disks = plan.Disk is null ? [] : [DiskSpec.Parse(plan.Disk)],
            Lab = labUse,
            Logger = StandardErrorLogger.Instance,
        });
        await launch.GatherBootFilesAsync(cancellation);

        string work = Directory.CreateTempSubdirectory("minivmm-fio-").FullName;
        try
        {
            plan = plan with { FioArchive = Path.Join(work, "fio.cpio") };
            await Recipe.RunAsync("pack-fio.sh", [HostTool.Locate(HostTool.Fio), plan.FioArchive], work, launch.Options.Logger, cancellation);
            return await (launch.UsesLab ? RunInLabAsync(plan, launch, cancellation) : measure(plan, cancellation));
        }
        finally
        {
            Directory.Delete(work, recursive: true);
        }
    }

    private async Task<TResult> RunInLabAsync(TestbedPlan plan, Launch launch, CancellationToken cancellation)
    {
        Progress.Show("measuring in the lab, on an emulated host: its counts are real, and its times are not");
        var kit = new GuestKit(launch.Options.Logger);
        LabOptions fit = launch.LabToFit();
        await using LabHost lab = await LabHost.StartAsync(fit with { MemoryBytes = Math.Max(fit.MemoryBytes, LabMemory) }, kit, launch.Options.Logger, cancellation);

        plan = plan with
        {
            Kernel = plan.Kernel is null ? null : lab.PathInLab(plan.Kernel),
            FioArchive = lab.PathInLab(plan.FioArchive!),
            Disk = launch.Options.Disks is [{ Path: { } path } disk] ? (disk with { Path = lab.PathInLab(path) }).ToString() : plan.Disk,
        };
        using AgentCommand command = lab.Agent.Start(CommandRequest.Of(
            "env", $"PATH={Environment.GetEnvironmentVariable("PATH")}", $"MINIVMM_KIT={lab.PathInLab(Path.GetDirectoryName(kit.Folder)!)}",
            "sh", "-ec", RunFromRam, lab.PathInLab(HostTool.MiniVmm), parent, Subcommand, JsonSerializer.Serialize(plan, BenchJson.Default.TestbedPlan)));
        using var output = new MemoryStream();
        int status = await lab.WatchAsync(command.RelayAsync(source: null, output, ProcessStream.Error, cancellation));
        return status == ExitStatus.Success
            ? JsonSerializer.Deserialize(output.ToArray(), resultJson)!
            : throw new MiniVmmException($"The measurement in the lab ended with status {status}, for the reason above.");
    }
}
