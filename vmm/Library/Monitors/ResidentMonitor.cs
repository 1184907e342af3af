using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Devices.Host;
using MiniVmm.Lab;
using MiniVmm.Plans;
using MiniVmm.Saving;
using MiniVmm.States;

namespace MiniVmm.Monitors;

/// <summary>A <see cref="MonitorServer"/> that is saved with its lab. It runs from the lab's RAM, and holds a guest that has booted and seen no device.</summary>
internal sealed class ResidentMonitor(MachinePlan plan, string executable) : ILabResident
{
    private const string Folder = "/monitor", Program = $"{Folder}/minivmm", NativeHelper = "libMonoPosixHelper.so";

    private const string CopyPairs = """
        while [ $# -gt 0 ]; do
            [ -d "${2%/*}" ] || mkdir -p "${2%/*}"
            cp "$1" "$2"
            shift 2
        done
        """;

    /// <summary>Null for a guest that has to boot, or whose devices need the host's files.</summary>
    public static ResidentMonitor? For(MachinePlan plan, string executable)
    {
        bool namesFiles = plan.Devices.Any(device => device.WithHostPaths(LabHost.PathInTree) != device);
        return plan.MayStartWarm && !namesFiles ? new ResidentMonitor(plan, executable) : null;
    }

    public StateKey Describe(StateKey lab) => lab.WithFile(executable).With("guest", WarmStart.KeyOf(plan).Text);

    public Task SettleAsync(LabHost lab, CancellationToken cancellation) => lab.WithHostFilesAsync(async () =>
    {
        await InstallAsync(lab, cancellation);
        await BootGuestAsync(lab, cancellation);
    }, cancellation);

    private async Task InstallAsync(LabHost lab, CancellationToken cancellation)
    {
        string helper = Path.Join(Path.GetDirectoryName(RealPath.Of(executable)), NativeHelper);
        List<Transfer> files = [new(executable, Program), .. File.Exists(helper) ? [new(helper, $"{Folder}/{NativeHelper}")] : (Transfer[])[]];
        files.AddRange(await SharedLibraries.FindAsync(files.Select(file => file.HostPath), NullLogger.Instance, cancellation));
        await lab.RunAsync(CopyPairs, files.SelectMany(file => new[] { LabHost.PathInTree(file.HostPath), file.GuestPath }), cancellation);
    }

    private async Task BootGuestAsync(LabHost lab, CancellationToken cancellation)
    {
        MachinePlan pristine = WarmStart.Pristine(plan) with { KernelPath = LabHost.PathInTree(plan.KernelPath), InitrdPaths = [.. plan.InitrdPaths.Select(LabHost.PathInTree)] };
        AgentCommand server = lab.Agent.Reside(CommandRequest.Of(Program, "monitor"));
        var relay = new Relay(server.Output, server.Input);
        relay.Post(ParcelKind.Boot, MonitorJson.Write(pristine));
        relay.Close();
        Parcel answer = await relay.Messages.ReadAllAsync(cancellation).FirstOrDefaultAsync(parcel => parcel.Kind != ParcelKind.Log, cancellation);
        if (answer.Kind != ParcelKind.Boot)
        {
            throw new MiniVmmException(answer.Kind == ParcelKind.Refusal ? GuestText.OneLine(answer.Payload) : "The monitor in the lab ended.");
        }
    }
}
