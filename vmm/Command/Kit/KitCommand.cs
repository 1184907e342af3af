using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.States;

namespace MiniVmm.Cli.Kit;

/// <summary><c>minivmm kit</c>: builds whatever the guest kit lacks, and prints its folder.</summary>
internal static class KitCommand
{
    public static Command Create()
    {
        var small = new Option<bool>("--small-kernel") { Description = "Compile a small kernel that boots fast, and print its path for --kernel" };
        var prune = new Option<bool>("--prune") { Description = "Remove the saved states that warm starts use, and build nothing" };
        var command = new Command("kit", "Build or locate the guest kit, and print its folder") { small, prune };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals =>
            parsed.GetValue(prune) ? Task.FromResult(Prune(parsed.GetValue(small))) : BuildAsync(parsed.GetValue(small), signals.Token)));
        return command;
    }

    private static int Prune(bool smallKernel)
    {
        if (smallKernel)
        {
            throw new MiniVmmException("--prune builds nothing, so it cannot go with --small-kernel. Run one after the other.");
        }

        var states = StateCache.Beside(new GuestKit(StandardErrorLogger.Instance).Folder);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {states.Prune() / Sizes.MiB} MiB of saved states from {states.Folder}\n"));
        return ExitStatus.Success;
    }

    private static async Task<int> BuildAsync(bool smallKernel, CancellationToken cancellation)
    {
        var kit = new GuestKit(StandardErrorLogger.Instance);
        await kit.BuildAsync(cancellation);
        string path = smallKernel ? await kit.BuildSmallKernelAsync(cancellation) : kit.Folder;
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"{path}\n"));
        return ExitStatus.Success;
    }
}
