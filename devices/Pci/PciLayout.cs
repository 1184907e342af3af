using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Pci;

/// <summary>Where one virtio function's four BARs lie, and how its configuration space tells a driver so.</summary>
/// <param name="Registers">The page of virtio-pci's registers. The page of the MSI-X table follows it.</param>
/// <param name="SharedRegion">The device's flag page, if it has one.</param>
/// <param name="MmioWindow">The same device's virtio-mmio registers, which the polling transport drives.</param>
internal readonly record struct PciLayout(ulong Registers, ulong SharedRegion, ulong MmioWindow)
{
    public const int PageSize = 0x1000;
    public const int WindowSize = 2 * PageSize;

    // These and the subsystem id are what guestkit/transport/pci.c knows a function by.
    public const int RegistersBar = 0, MsixBar = 1, SharedRegionBar = 2, MmioBar = 3;
    public const ushort SubsystemId = 0x4D56; // "MV"

    // Within the registers' page.
    public const int Common = 0x000, CommonSize = 56;
    public const int Isr = 0x100;
    public const int Doorbells = 0x400, DoorbellSize = 4;
    public const int DeviceConfig = 0x800, DeviceConfigSize = 0x800;

    private const ushort VirtioVendor = 0x1AF4, FirstModernDevice = 0x1040, ModernRevision = 1;

    public ulong DoorbellOf(int queue) => Registers + Doorbells + ((ulong)queue * DoorbellSize);

    /// <param name="device">What it describes.</param>
    /// <param name="vectors">The size of its MSI-X table.</param>
    /// <param name="msixFlags">Receives the offset of MSI-X's message control word.</param>
    public ConfigSpace Describe(IVirtioDevice device, int vectors, out int msixFlags)
    {
        var space = new ConfigSpace(VirtioVendor, (ushort)(FirstModernDevice + (int)device.Type), ClassOf(device.Type));
        space[PciHeader.RevisionId] = ModernRevision;
        space[PciHeader.SubsystemVendorId] = VirtioVendor;
        space[PciHeader.SubsystemId] = SubsystemId;
        space.AllowWrites(PciHeader.Command, PciHeader.CommandMemory | PciHeader.CommandMaster | PciHeader.CommandIntxDisable);
        space.AllowWrites(PciHeader.InterruptLine, byte.MaxValue);

        msixFlags = MsixSpec.Flags + space.AddCapability(PciCapability.Msix, (ushort)(vectors - 1), MsixBar, MsixTable.PendingOffset | MsixBar);
        space.AllowWrites(msixFlags, MsixSpec.FlagsEnable | MsixSpec.FlagsMaskall);
        AddFixedBars(space, device);

        AddVirtio(space, VirtioCapability.CommonCfg, RegistersBar, Common, CommonSize);
        AddVirtio(space, VirtioCapability.IsrCfg, RegistersBar, Isr, sizeof(byte));
        AddVirtio(space, VirtioCapability.NotifyCfg, RegistersBar, Doorbells, (uint)device.QueueCount * DoorbellSize, DoorbellSize);
        AddVirtio(space, VirtioCapability.DeviceCfg, RegistersBar, DeviceConfig, DeviceConfigSize);
        if (device.SharedRegion is { } region)
        {
            // The last two are the upper halves of its offset and its length.
            uint barAndId = SharedRegionBar | ((uint)device.SharedRegionNumber << 8);
            AddVirtio(space, VirtioCapability.SharedMemoryCfg, barAndId, 0, (uint)region.Length, 0, 0);
        }

        return space;
    }

    private static ushort ClassOf(DeviceType type) => type switch
    {
        DeviceType.Block or DeviceType.Fs => 0x0180, // Other mass storage
        DeviceType.Net => 0x0200, // Ethernet
        DeviceType.Console => 0x0780, // Other communication
        _ => 0x0880, // Other system peripheral
    };

    private static void AddVirtio(ConfigSpace space, VirtioCapability kind, params ReadOnlySpan<uint> body)
    {
        int length = sizeof(uint) * (1 + body.Length);
        space.AddCapability(PciCapability.Vendor, (ushort)(length | ((int)kind << 8)), body);
    }

    /// <summary>
    /// Linux moves the ordinary BARs of a function that it finds after its boot, and KVM would have to move memory and
    /// doorbells along. So those read as zero, and Enhanced Allocation gives addresses that cannot change.
    /// </summary>
    private void AddFixedBars(ConfigSpace space, IVirtioDevice device)
    {
        const uint Enabled = 1u << 31, NoSecondKind = 0xFF << 16, TwoMoreWords = 2, SizeBits = ~3u;
        List<(uint Bar, ulong Start, long Length)> bars =
        [
            (RegistersBar, Registers, PageSize),
            (MsixBar, Registers + PageSize, PageSize),
            (MmioBar, MmioWindow, MmioTransport.WindowSize),
        ];
        if (device.SharedRegion is { } region)
        {
            bars.Add((SharedRegionBar, SharedRegion, region.Length));
        }

        List<uint> entries = [];
        foreach ((uint bar, ulong start, long length) in bars)
        {
            entries.AddRange([Enabled | NoSecondKind | (bar << 4) | TwoMoreWords, checked((uint)start), (uint)(length - 1) & SizeBits]);
        }

        space.AddCapability(PciCapability.EnhancedAllocation, (ushort)bars.Count, [.. entries]);
    }
}
