using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Kit;

namespace MiniVmm.Cli.Kit;

/// <summary><c>minivmm kit</c>: builds whatever the guest kit lacks, and prints its folder.</summary>
internal static class KitCommand
{
    public static Command Create()
    {
        var small = new Option<bool>("--small-kernel") { Description = "Compile a small kernel that boots fast, and print its path for --kernel" };
        var command = new Command("kit", "Build or locate the guest kit, and print its folder") { small };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => BuildAsync(parsed.GetValue(small), signals.Token)));
        return command;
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
