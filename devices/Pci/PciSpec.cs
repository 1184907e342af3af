namespace MiniVmm.Devices.Pci;

/// <summary>Offsets in the header of a configuration space (PCI 3.0, section 6.1).</summary>
internal static class PciHeader
{
    public const int VendorId = 0x00;
    public const int DeviceId = 0x02;
    public const int Command = 0x04;
    public const int Status = 0x06;
    public const int RevisionId = 0x08;
    public const int ClassDevice = 0x0A;
    public const int SubsystemVendorId = 0x2C;
    public const int SubsystemId = 0x2E;
    public const int CapabilityList = 0x34;
    public const int InterruptLine = 0x3C;
    public const int StdHeaderSizeof = 0x40;

    public const ushort CommandMemory = 0x2;
    public const ushort CommandMaster = 0x4;
    public const ushort CommandIntxDisable = 0x400;
    public const ushort StatusCapList = 0x10;
}

internal enum PciCapability : byte
{
    Vendor = 0x09,
    Msix = 0x11,
    EnhancedAllocation = 0x14,
}

/// <summary>The capability and its table (PCI 3.0, section 6.8.2).</summary>
internal static class MsixSpec
{
    public const int Flags = 2;
    public const ushort FlagsMaskall = 0x4000;
    public const ushort FlagsEnable = 0x8000;

    public const int EntrySize = 16;
    public const int EntryLowerAddr = 0;
    public const int EntryUpperAddr = 4;
    public const int EntryData = 8;
    public const int EntryVectorCtrl = 12;
    public const uint EntryCtrlMaskbit = 1;
}

/// <summary>What a vendor capability of a virtio device points to (virtio 1.2, section 4.1.4).</summary>
internal enum VirtioCapability : byte
{
    CommonCfg = 1,
    NotifyCfg = 2,
    IsrCfg = 3,
    DeviceCfg = 4,
    SharedMemoryCfg = 8,
}

/// <summary>The fields of the common configuration (virtio 1.2, section 4.1.4.3).</summary>
internal enum CommonField
{
    DeviceFeatureSelect = 0,
    DeviceFeature = 4,
    DriverFeatureSelect = 8,
    DriverFeature = 12,
    ConfigVector = 16,
    QueueCount = 18,
    Status = 20,
    ConfigGeneration = 21,
    QueueSelect = 22,
    QueueSize = 24,
    QueueVector = 26,
    QueueEnable = 28,
    QueueNotifyOffset = 30,
    QueueDescLow = 32,
    QueueDescHigh = 36,
    QueueAvailLow = 40,
    QueueAvailHigh = 44,
    QueueUsedLow = 48,
    QueueUsedHigh = 52,
}
