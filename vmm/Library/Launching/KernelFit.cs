using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Channel;
using MiniVmm.Features;
using MiniVmm.Plans;

namespace MiniVmm.Launching;

/// <summary>Fits a machine to its kernel: makes do with what the kernel has, and refuses one that cannot run the guest.</summary>
internal sealed partial class KernelFit(VmOptions options, KernelConfig kernel)
{
    /// <summary>They tell init what not to look for.</summary>
    private const string NoOverlay = "minivmm.no_overlay", NoVirtio = "minivmm.no_virtio", NoFetch = "minivmm.no_fetch";

    public bool CanUseMmio =>
        !kernel.Lacks(KernelFeature.VirtioMmio) && !(kernel.Lacks(KernelFeature.Acpi) && kernel.Lacks(KernelFeature.MmioCommandLine));

    public bool CanUsePci => !kernel.Lacks(KernelFeature.VirtioPci);

    public bool OnPci => options.Transport == VirtioTransport.Pci || (options.Transport == VirtioTransport.Auto && !CanUseMmio && CanUsePci);

    public bool HasTransport => OnPci ? CanUsePci : CanUseMmio;

    /// <summary>The console has the first port.</summary>
    public bool HasSecondSerialPort =>
        !kernel.Lacks(KernelFeature.SerialPort) && kernel.ValueOf("SERIAL_8250") != "m" && kernel.ValueOf("SERIAL_8250_NR_UARTS") is not ("0" or "1");

    /// <summary>A guess that the kernel has no virtio at all is likelier to be wrong than right.</summary>
    private bool DoesWithoutVirtio => !HasTransport && kernel.IsCertain;

    private bool UsesSerialChannel => options.Initrd is null && (kernel.Lacks(KernelFeature.VirtioConsole) || DoesWithoutVirtio);

    /// <summary>Linux asks for modules unbidden, and their index alone would hold a serial port for minutes.</summary>
    private bool FetchesNoModules => UsesSerialChannel && options.Modprobe.Count == 0 && !kernel.Lacks(KernelFeature.Fuse);

    private bool HasShares => options.Shares.Count > 0 || options.Root is not null;

    private bool HasNetwork => options.Network != NetworkAccess.None || options.Ports.Count > 0;

    private bool DoesWithoutOverlay => options.Root is not null && kernel.IsCertain && kernel.Lacks(KernelFeature.Overlay);

    /// <summary>Tells the user in one line what the guest has to do without.</summary>
    /// <exception cref="MiniVmmException">The kernel is known to lack something that has no stand-in.</exception>
    public MachinePlan Apply(MachinePlan plan)
    {
        // Only the kit's init is known to need anything.
        if (options.HasAgent && kernel.IsCertain)
        {
            RefuseIfUnfit(plan);
        }

        plan = plan with { OnPci = OnPci };
        if (UsesSerialChannel)
        {
            plan = plan with { HasSerialChannel = true, Devices = [.. plan.Devices.Where(device => device is not ChannelPlan)] };
        }

        if (UsesSerialChannel && DoesWithoutVirtio)
        {
            // Init asks to be saved by way of the transport.
            plan = WithBootOption(plan, NoVirtio) with { MayStartWarm = false, LeastSlots = 0 };
        }

        if (FetchesNoModules)
        {
            plan = WithBootOption(plan, NoFetch);
        }

        if (DoesWithoutOverlay)
        {
            plan = WithBootOption(plan, NoOverlay);
        }

        if (LeftOut().ToList() is [_, ..] leftOut && options.CheckpointFolder is null)
        {
            string lacks = Listed(leftOut.Select(each => $"no {each.Name}"));
            string effects = Listed(leftOut.Select(each => each.Effect));
            LogLeftOut(options.Logger, lacks, effects);
        }

        return plan;
    }

    private static MachinePlan WithBootOption(MachinePlan plan, string option) =>
        plan with { CommandLine = $"{option} {plan.CommandLine}".TrimEnd() };

    private static string Listed(IEnumerable<string> items) => items.ToArray() switch
    {
        [var only] => only,
        var all => $"{string.Join(", ", all[..^1])} and {all[^1]}",
    };

    private IEnumerable<(string Name, string Effect)> LeftOut()
    {
        if (UsesSerialChannel)
        {
            string name = DoesWithoutVirtio ? "virtio" : KernelFeature.VirtioConsole.Name;
            yield return (name, $"commands go over a slow serial port{(FetchesNoModules ? " (rare modules need --modprobe)" : "")}");
        }

        if (HasShares && kernel.SharesNeedNineP)
        {
            yield return (KernelFeature.VirtioFs.Name, "shares use 9p");
        }

        if (DoesWithoutOverlay)
        {
            yield return (KernelFeature.Overlay.Name, "the root is read-only but for new files in /tmp, /etc, /var and the home folders");
        }
    }

    private void RefuseIfUnfit(MachinePlan plan)
    {
        if (Missing(plan).ToList() is not [_, ..] missing)
        {
            return;
        }

        KernelFeature[] features = [.. missing.Select(each => each.Remedy)];
        string modules = Array.Exists(features, kernel.LacksOnlyModulesOf) ? "Name its modules with --modules, or add" : "Add";
        throw new MiniVmmException(
            $"This kernel cannot run the guest: by {kernel.Source}, it has {Listed(missing.Select(each => $"no {each.Name}"))}. "
            + $"{modules} these lines to its config, and build it again:\n{string.Join('\n', kernel.LinesFor(features))}");
    }

    /// <summary>Each thing that this guest cannot do without, and the feature that would best provide it.</summary>
    private IEnumerable<(string Name, KernelFeature Remedy)> Missing(MachinePlan plan)
    {
        List<KernelFeature> needed = [.. KernelFeature.ForInit];
        if (plan.Disks.Count > 0 && (options.Io != IoMode.Exitless || kernel.Lacks(KernelFeature.Modules)))
        {
            // Otherwise MiniVmm's own driver can stand in.
            needed.Add(KernelFeature.VirtioBlock);
        }

        if (HasNetwork)
        {
            needed.Add(KernelFeature.VirtioNet);
        }

        if (options.Rng)
        {
            needed.Add(KernelFeature.VirtioRng);
        }

        foreach (KernelFeature feature in needed.Where(kernel.Lacks))
        {
            yield return (feature.Name, feature);
        }

        bool hasDevices = plan.Disks.Count > 0 || plan.Devices.Any(device => device is not ChannelPlan);
        if (!HasTransport && (hasDevices || !HasSecondSerialPort || options.Transport != VirtioTransport.Auto))
        {
            yield return MissingTransport();
        }

        if (kernel.Lacks(KernelFeature.VirtioConsole) && !HasSecondSerialPort)
        {
            yield return ("virtio console or second serial port", KernelFeature.VirtioConsole);
        }

        if (HasShares && kernel.Lacks(KernelFeature.VirtioFs) && kernel.Lacks(KernelFeature.NineP))
        {
            yield return ("virtio-fs or 9p", KernelFeature.VirtioFs);
        }
    }

    private (string Name, KernelFeature Remedy) MissingTransport()
    {
        if (OnPci)
        {
            return ("virtio-pci with MSI-X, which --transport asks for", KernelFeature.VirtioPci);
        }

        if (!kernel.Lacks(KernelFeature.VirtioMmio))
        {
            return ("ACPI or other way to find virtio-mmio devices", KernelFeature.MmioCommandLine);
        }

        string name = options.Transport == VirtioTransport.Mmio ? "virtio-mmio, which --transport asks for" : "virtio-mmio or virtio-pci";
        return (name, kernel.Lacks(KernelFeature.Acpi) ? KernelFeature.MmioCommandLine : KernelFeature.VirtioMmio);
    }

    [LoggerMessage(LogLevel.Information, "This kernel has {Lacks}, so {Effects}.")]
    private static partial void LogLeftOut(ILogger logger, string lacks, string effects);
}
