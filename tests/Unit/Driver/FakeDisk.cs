using System.Runtime.InteropServices;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Driver;

/// <summary>How the fake driver behaves.</summary>
internal sealed record DriverOptions
{
    /// <summary>Acts as the polling driver does, if the disk offers the page. Otherwise it acts as the stock driver.</summary>
    public bool UseFlagPage { get; init; }

    /// <summary>Offered features that the driver turns down.</summary>
    public ulong Declined { get; init; }

    /// <summary>How many nanoseconds <see cref="FakeQueue.Reap"/> polls before it sleeps until an interrupt.</summary>
    public long Spin { get; init; }
}

/// <summary>The driver of one disk, which knows it only by its virtio-mmio registers.</summary>
internal sealed class FakeDisk(FakeMachine machine, BlockDevice device) : IDisposable
{
    private const int RingBytes = 0x8000;

    private readonly GuestAddress _rings = machine.Allocate(device.QueueCount * RingBytes);

    public BlockDevice Device => device;

    public MmioTransport Transport { get; } = new(device, machine.Memory);

    public FakeQueue[] Queues { get; private set; } = [];

    public DeviceStatus Status => (DeviceStatus)this[MmioRegister.Status];

    public bool NeedsReset => Status.HasFlag(DeviceStatus.NeedsReset);

    public ulong OfferedFeatures => FeaturePage(0) | ((ulong)FeaturePage(1) << 32);

    public BlockConfig Config => Read<BlockConfig>(MmioRegister.Config);

    public uint this[MmioRegister register]
    {
        get => Read<uint>(register);
        set => Transport.Write((ulong)register, MemoryMarshal.AsBytes(new ReadOnlySpan<uint>(in value)));
    }

    /// <summary>Resets the disk and brings it up with all its queues, as loading a driver does.</summary>
    public void Start(DriverOptions options)
    {
        ulong features = OfferedFeatures & ~options.Declined;
        Negotiate(features);
        Queues = [.. Enumerable.Range(0, Config.QueueCount).Select(index =>
        {
            this[MmioRegister.QueueSel] = (uint)index;
            QueueLayout layout = DriverQueue.LayOut(_rings + (ulong)(index * RingBytes), (int)this[MmioRegister.QueueNumMax]);
            var queue = new FakeQueue(machine, this, index, layout, features, options);
            SetUpQueue(index, layout);
            return queue;
        })];
        this[MmioRegister.Status] = (uint)(Status | DeviceStatus.DriverOk);
    }

    public void Reset() => this[MmioRegister.Status] = (uint)DeviceStatus.Reset;

    public void Negotiate(ulong features)
    {
        Reset();
        this[MmioRegister.Status] = (uint)(DeviceStatus.Acknowledge | DeviceStatus.Driver);
        for (uint page = 0; page < 2; page++)
        {
            this[MmioRegister.DriverFeaturesSel] = page;
            this[MmioRegister.DriverFeatures] = (uint)(features >> (32 * (int)page));
        }
        this[MmioRegister.Status] = (uint)(Status | DeviceStatus.FeaturesOk);
    }

    public void SetUpQueue(int index, QueueLayout layout)
    {
        this[MmioRegister.QueueSel] = (uint)index;
        this[MmioRegister.QueueNum] = layout.Size;
        WriteAddress(MmioRegister.QueueDescLow, layout.Descriptors);
        WriteAddress(MmioRegister.QueueAvailLow, layout.Available);
        WriteAddress(MmioRegister.QueueUsedLow, layout.Used);
        this[MmioRegister.QueueReady] = 1;
    }

    public void Dispose() => Transport.Dispose();

    private T Read<T>(MmioRegister register)
        where T : unmanaged
    {
        T value = default;
        Transport.Read((ulong)register, MemoryMarshal.AsBytes(new Span<T>(ref value)));
        return value;
    }

    private uint FeaturePage(uint page)
    {
        this[MmioRegister.DeviceFeaturesSel] = page;
        return this[MmioRegister.DeviceFeatures];
    }

    private void WriteAddress(MmioRegister low, GuestAddress address)
    {
        this[low] = (uint)address.Value;
        this[low + sizeof(uint)] = (uint)(address.Value >> 32);
    }
}
