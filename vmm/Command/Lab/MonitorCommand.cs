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
        var command = new Command("monitor") { Hidden = true };
        command.SetAction((_, _) => new MonitorServer(ProcessStream.Input, ProcessStream.Output, Sandbox.Enter).ServeAsync());
        return command;
    }
}
