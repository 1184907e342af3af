using System.CommandLine;
using MiniVmm.Cli.Streams;
using MiniVmm.Confinement;
using MiniVmm.Monitors;

namespace MiniVmm.Cli.Monitor;

/// <summary><c>minivmm monitor</c>: what a caller without KVM starts in the lab. It is not for people, and may change.</summary>
internal static class MonitorCommand
{
    public static Command Create()
    {
        var command = new Command("monitor") { Hidden = true };
        command.SetAction((_, _) => new MonitorServer(new Relay(ProcessStream.Input, ProcessStream.Output)).ServeAsync(Sandbox.Enter));
        return command;
    }
}
