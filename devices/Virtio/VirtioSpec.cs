namespace MiniVmm.Devices.Virtio;

// The parts of virtio 1.2 that every device shares. Section numbers are the specification's.

/// <summary>Section 5.</summary>
internal enum DeviceType : uint
{
    Net = 1,
    Block = 2,
    Console = 3,
    Rng = 4,
    NineP = 9,
    Fs = 26,
}

/// <summary>Section 2.1.</summary>
[Flags]
internal enum DeviceStatus : uint
{
    Reset = 0,
    Acknowledge = 1,
    Driver = 2,
    DriverOk = 4,
    FeaturesOk = 8,
    NeedsReset = 0x40,
    Failed = 0x80,
}

/// <summary>Section 6.</summary>
internal static class RingFeatures
{
    public const ulong IndirectDescriptors = 1UL << 28;
    public const ulong EventIndex = 1UL << 29;
    public const ulong Version1 = 1UL << 32;

    public const ulong All = IndirectDescriptors | EventIndex | Version1;
}

/// <summary>Section 2.7.5.</summary>
[Flags]
internal enum DescriptorFlags : ushort
{
    None = 0,
    Next = 1,
    Write = 2,
    Indirect = 4,
}

/// <summary>Section 2.7.5.</summary>
internal struct RingDescriptor
{
    public ulong Address;
    public uint Length;
    public DescriptorFlags Flags;
    public ushort Next;
}

/// <summary>How both rings begin (sections 2.7.6 and 2.7.8). The entries follow, and then one event index.</summary>
internal struct RingHeader
{
    /// <summary>In the available ring it means "no interrupt", and in the used ring "no kick".</summary>
    public const ushort DoNotNotify = 1;

    public ushort Flags;
    public ushort Index;
}

/// <summary>Section 2.7.8.</summary>
internal struct UsedElement
{
    public uint Head;
    public uint Length;
}

/// <summary>Section 4.2.2.</summary>
internal enum MmioRegister : uint
{
    MagicValue = 0x000,
    Version = 0x004,
    DeviceId = 0x008,
    VendorId = 0x00c,
    DeviceFeatures = 0x010,
    DeviceFeaturesSel = 0x014,
    DriverFeatures = 0x020,
    DriverFeaturesSel = 0x024,
    QueueSel = 0x030,
    QueueNumMax = 0x034,
    QueueNum = 0x038,
    QueueReady = 0x044,
    QueueNotify = 0x050,
    InterruptStatus = 0x060,
    InterruptAck = 0x064,
    Status = 0x070,
    QueueDescLow = 0x080,
    QueueDescHigh = 0x084,
    QueueAvailLow = 0x090,
    QueueAvailHigh = 0x094,
    QueueUsedLow = 0x0a0,
    QueueUsedHigh = 0x0a4,
    ShmSel = 0x0ac,
    ShmLenLow = 0x0b0,
    ShmLenHigh = 0x0b4,
    ShmBaseLow = 0x0b8,
    ShmBaseHigh = 0x0bc,
    ConfigGeneration = 0x0fc,
    Config = 0x100,
}

/// <summary>The bits of <see cref="MmioRegister.InterruptStatus"/>.</summary>
internal static class MmioInterrupt
{
    public const uint UsedBuffers = 1;
    public const uint ConfigChanged = 2;
}
