using System.CommandLine;
using MiniVmm.Networking;

namespace MiniVmm.Cli.NetworkStack;

/// <summary><c>minivmm network-stack</c>: what a run with a network starts beside itself. It is not for people, and may change.</summary>
internal static class NetworkStackCommand
{
    public static Command Create()
    {
        var settings = new Argument<string>("settings");
        var command = new Command(HostNetwork.Subcommand) { Hidden = true, Arguments = { settings } };
        command.SetAction(parsed => StackServer.Serve(parsed.GetRequiredValue(settings)));
        return command;
    }
}
