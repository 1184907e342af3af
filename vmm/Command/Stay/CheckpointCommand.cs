using System.CommandLine;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm checkpoint</c>.</summary>
internal static class CheckpointCommand
{
    private static readonly GuestName Name = new("A guest in which no command is running");
    private static readonly Argument<string> Folder = new("DIR") { Description = "A new or empty folder" };

    public static Command Create()
    {
        var command = new Command("checkpoint", "Save a guest's memory and disks, for --from; the guest goes on") { Name, Folder };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(async signals =>
        {
            string folder = parsed.GetValue(Folder) is [not '-', ..] and var given
                ? given
                : throw new MiniVmmException($"'{parsed.GetValue(Folder)}' is no folder for a checkpoint. Write it as in: minivmm checkpoint NAME ./ready");
            using var guest = GuestConnection.Open(Name.Read(parsed));
            await guest.CallAsync(new CheckpointCall(HostFiles.FullPath(folder)), signals.Token);
            return ExitStatus.Success;
        }));
        return command;
    }
}
