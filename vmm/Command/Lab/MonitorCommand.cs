using System.CommandLine;
using MiniVmm.Cli.Confinement;
using MiniVmm.Cli.Streams;
using MiniVmm.Lab.Remote;

namespace MiniVmm.Cli.Lab;

/// <summary><c>minivmm monitor</c>: what a caller without KVM starts in the lab. It is not for people, and may change.</summary>
internal static class MonitorCommand
{
    public static Command Create()
    {
        var windowAddress = new Argument<long>("window");
        var command = new Command(MonitorServer.Subcommand) { Hidden = true, Arguments = { windowAddress } };
        command.SetAction(async (parsed, _) =>
        {
            using var server = new MonitorServer(ProcessStream.Input, ProcessStream.Output, parsed.GetValue(windowAddress), Sandbox.Enter);
            await server.ServeAsync();
        });
        return command;
    }
}
