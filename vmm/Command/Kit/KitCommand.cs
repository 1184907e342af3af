using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Features;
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
        var prune = new Option<bool>("--prune") { Description = "Remove the saved states, the fetched packages and images, and the parts that this version does not use" };
        TextOption kernel = new TextOption("--kernel", "KERNEL", "Also fetch and build all that this kernel needs. Repeatable").Suggesting([.. KernelName.Known]);
        var export = new TextOption("--export", "DIR", "Copy the kit to where any user can read it, for MINIVMM_KIT");
        var list = new Option<bool>("--list") { Description = "Show the kernels that can be had by name, and those in the cache" };
        var update = new Option<bool>("--update") { Description = "Fetch each of Debian's kernels that --kernel names anew" };
        var headers = new Option<bool>("--headers") { Description = "Print a folder for 'make -C', to build a module for --kernel" };
        var kconfig = new Option<bool>("--kconfig") { Description = "Print a fragment for merge_config.sh with all that MiniVmm can use" };
        var command = new Command("kit", "Build or locate the guest kit, and print its folder") { kernel, list, update, headers, export, small, prune, kconfig };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals =>
        {
            RequireAlone(parsed, prune, [small, kernel, export, list, update, headers]);
            RequireAlone(parsed, list, [small, export, update, headers]);
            RequireAlone(parsed, kconfig, [small, kernel, export, list, update, headers, prune]);
            if (parsed.GetValue(kconfig))
            {
                return PrintKconfigAsync();
            }

            string[] kernels = [.. kernel.All(parsed).Select(name => KernelName.Resolve(name, Venue.QuirksHere)!)];
            if (parsed.GetValue(prune))
            {
                return PruneAsync(signals.Token);
            }

            if (parsed.GetValue(list))
            {
                return KernelListing.PrintAsync(kernels, signals.Token);
            }

            if (parsed.GetValue(headers))
            {
                RequireAlone(parsed, headers, [small, export, update], "prints a folder of its own");
                return PrintHeadersAsync(kernels, signals.Token);
            }

            return BuildAsync(kernels, export.Text(parsed), parsed.GetValue(small), parsed.GetValue(update), signals.Token);
        }));
        return command;
    }

    private static void RequireAlone(ParseResult parsed, Option<bool> option, Option[] others, string reason = "builds nothing")
    {
        if (parsed.GetValue(option) && Array.Find(others, other => parsed.GetResult(other) is { Implicit: false }) is { } given)
        {
            throw new MiniVmmException($"{option.Name} {reason}, so it cannot go with {given.Name}. Run one after the other.");
        }
    }

    private static Task<int> PrintKconfigAsync()
    {
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes(ConfigFragment.Text()));
        return Task.FromResult(ExitStatus.Success);
    }

    private static async Task<int> PrintHeadersAsync(string[] kernels, CancellationToken cancellation)
    {
        if (kernels.Length > 1)
        {
            throw new MiniVmmException("--headers prints one folder. Give it one --kernel.");
        }

        string folder = await new GuestKit(StandardErrorLogger.Instance).HeadersAsync(kernels.FirstOrDefault(), cancellation);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"{folder}\n"));
        return ExitStatus.Success;
    }

    private static async Task<int> PruneAsync(CancellationToken cancellation)
    {
        var kit = new GuestKit(StandardErrorLogger.Instance);
        var states = StateCache.Beside(kit.Folder, Venue.QuirksHere);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {states.Prune() / Sizes.MiB} MiB of saved states from {states.Folder}\n"));
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {await kit.PruneAsync(cancellation)} unused parts from {kit.Folder}\n"));
        if (await kit.Fetched.PruneAsync(cancellation) is > 0 and int fetched)
        {
            ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"Removed {fetched} fetched kernels and roots from {kit.Fetched.Folder}\n"));
        }

        return ExitStatus.Success;
    }

    private static async Task<int> BuildAsync(string[] kernels, string? export, bool smallKernel, bool update, CancellationToken cancellation)
    {
        if (export is not null && (smallKernel || !Array.TrueForAll(kernels, KernelName.IsSeries)))
        {
            throw new MiniVmmException("--export copies only kernels that are named by their series, such as 6.1. Leave out the others.");
        }

        if (update && (kernels is [] || !Array.TrueForAll(kernels, KernelName.IsSeries)))
        {
            throw new MiniVmmException("--update takes only names of Debian's, as in --update --kernel latest. Any other kernel is checked for changes at each use.");
        }

        var kit = new GuestKit(StandardErrorLogger.Instance);
        foreach (string kernel in update ? kernels : [])
        {
            await kit.UpdateAsync(kernel, cancellation);
        }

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
