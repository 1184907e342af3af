using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Launching;
using MiniVmm.States;

namespace MiniVmm.Cli.Kit;

/// <summary><c>minivmm kit</c>: builds whatever the guest kit lacks, and prints its folder.</summary>
internal static class KitCommand
{
    public static Command Create()
    {
        var small = new Option<bool>("--small-kernel") { Description = "Compile a small kernel that boots fast, and print its path for --kernel" };
        var prune = new Option<bool>("--prune") { Description = "Remove the saved states, and the parts that this version does not use" };
        TextOption kernel = new TextOption("--kernel", "PATH|SERIES|host", "Also fetch and build all that this kernel needs. Repeatable").Suggesting([.. KernelName.Known]);
        var export = new TextOption("--export", "DIR", "Copy the kit to where any user can read it, for MINIVMM_KIT");
        var command = new Command("kit", "Build or locate the guest kit, and print its folder") { kernel, export, small, prune, KconfigOption.Flag };
        command.SetAction((parsed, _) => parsed.GetValue(KconfigOption.Flag) ? KconfigOption.PrintAsync(parsed) : EndingSignals.RunAsync(signals =>
        {
            string[] kernels = [.. kernel.All(parsed).Select(name => KernelName.Resolve(name, Venue.QuirksHere)!)];
            return parsed.GetValue(prune)
                ? PruneAsync(parsed.GetValue(small) ? small.Name : kernels is not [] ? kernel.Name : export.Text(parsed) is null ? null : export.Name, signals.Token)
                : BuildAsync(kernels, export.Text(parsed), parsed.GetValue(small), signals.Token);
        }));
        return command;
    }

    private static async Task<int> PruneAsync(string? buildingOption, CancellationToken cancellation)
    {
        if (buildingOption is not null)
        {
            throw new MiniVmmException($"--prune builds nothing, so it cannot go with {buildingOption}. Run one after the other.");
        }

        var kit = new GuestKit(StandardErrorLogger.Instance);
        var states = StateCache.Beside(kit.Folder, Venue.QuirksHere);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {states.Prune() / Sizes.MiB} MiB of saved states from {states.Folder}\n"));
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {await kit.PruneAsync(cancellation)} unused parts from {kit.Folder}\n"));
        return ExitStatus.Success;
    }

    private static async Task<int> BuildAsync(string[] kernels, string? export, bool smallKernel, CancellationToken cancellation)
    {
        if (export is not null && (smallKernel || !Array.TrueForAll(kernels, KernelName.IsSeries)))
        {
            throw new MiniVmmException("--export copies only kernels that are named by their series, such as 6.1. Leave out the others.");
        }

        var kit = new GuestKit(StandardErrorLogger.Instance);
        await kit.BuildAsync(cancellation);
        string path = kit.BootFolder;
        foreach (string kernel in kernels)
        {
            await kit.PrepareAsync(kernel, modules: null, pollingDriver: true, cancellation);
        }

        path = smallKernel ? await kit.BuildSmallKernelAsync(cancellation) : export is null ? path : await kit.ExportAsync(export, kernels, cancellation);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"{path}\n"));
        return ExitStatus.Success;
    }
}
