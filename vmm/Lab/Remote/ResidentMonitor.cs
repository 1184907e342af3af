using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Devices.Host;
using MiniVmm.Plans;
using MiniVmm.Saving;
using MiniVmm.States;

namespace MiniVmm.Lab.Remote;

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

    public StateKey Describe(StateKey lab) => WarmStart.Describe(plan, lab.WithFile(executable));

    public Task SettleAsync(LabHost lab, CancellationToken cancellation) => lab.WithHostFilesAsync(async () =>
    {
        await InstallAsync(lab, cancellation);
        await BootGuestAsync(lab, cancellation);
    }, cancellation);

    private async Task InstallAsync(LabHost lab, CancellationToken cancellation)
    {
        string helper = Path.Join(Path.GetDirectoryName(RealPath.Of(executable)), NativeHelper);
        List<Transfer> files = [new(executable, Program)];
        if (File.Exists(helper))
        {
            files.Add(new Transfer(helper, $"{Folder}/{NativeHelper}"));
        }

        files.AddRange(await SharedLibraries.FindAsync(files.Select(file => file.HostPath), NullLogger.Instance, cancellation));
        await lab.RunAsync(CopyPairs, files.SelectMany(file => new[] { LabHost.PathInTree(file.HostPath), file.GuestPath }), cancellation);
    }

    private async Task BootGuestAsync(LabHost lab, CancellationToken cancellation)
    {
        MachinePlan pristine = WarmStart.Pristine(plan) with
        {
            KernelPath = LabHost.PathInTree(plan.KernelPath),
            InitrdPaths = [.. plan.InitrdPaths.Select(LabHost.PathInTree)],
        };
        AgentCommand server = lab.Agent.Reside(MonitorServer.Command(Program, lab));
        var client = new MonitorClient(new Relay(server.Output, server.Input));
        _ = ListenAsync(client);
        await client.CallAsync(new BootPristine(pristine)).WaitAsync(cancellation);
    }

    /// <summary>What a pristine guest's machine has to say is of no use to anyone.</summary>
    private static async Task ListenAsync(MonitorClient client)
    {
        await client.ListenAsync(hear: _ => { });
        client.Fail("The monitor in the lab ended.");
    }
}
