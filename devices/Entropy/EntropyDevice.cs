using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using Tmds.Linux;

namespace MiniVmm.Devices.Entropy;

/// <summary>An entropy device, which Linux shows as <c>/dev/hwrng</c>.</summary>
internal sealed record EntropyPlan : DevicePlan
{
    private const string Source = "/dev/urandom";

    public override void Build(DeviceSet devices)
    {
        Descriptor source = Descriptor.TryOpen(Source, LibC.O_RDONLY) ?? throw Errno.Failure($"open {Source}", "Give this process that device, or leave out --rng.");
        var entropy = new EntropyDevice(devices.Own(source));
        devices.Add(new BuiltDevice(entropy)
        {
            ReadStats = entropy.ReadStats,
            StartThread = kicks => new DoorbellThread("rng", kicks[0], entropy.Serve),
        });
    }
}

internal sealed record EntropyStats(string Name, long Requests, long BytesRead, long Kicks, long Interrupts) : IDeviceStats;

/// <summary>Fills each buffer of its one queue with the host's random bytes (virtio 1.2, section 5.4).</summary>
internal sealed class EntropyDevice(Descriptor source) : IVirtioDevice
{
    /// <summary>The specification lets a device fill less than it is given, and this bounds what one request costs.</summary>
    public const int MostBytes = 4096;

    private readonly Lock _gate = new();
    private readonly DescriptorChain _chain = new();
    private readonly byte[] _noise = new byte[MostBytes];
    private QueueConnection? _queue;
    private long _requests, _bytes, _kicks, _interrupts;

    public DeviceType Type => DeviceType.Rng;

    public ulong Features => 0;

    public int QueueCount => 1;

    public ushort MaxQueueSize => 16;

    public ReadOnlySpan<byte> Config => [];

    public void StartQueue(int index, QueueConnection connection)
    {
        lock (_gate)
        {
            _queue = connection;

            // Linux offers its first buffer, and kicks, before it says that the driver is ready.
            ServeBatch();
        }
    }

    public void StopQueue(int index)
    {
        lock (_gate)
        {
            _queue = null;
        }
    }

    public void Serve(long kicks)
    {
        lock (_gate)
        {
            _kicks += kicks;
            ServeBatch();
        }
    }

    public EntropyStats ReadStats()
    {
        lock (_gate)
        {
            return new EntropyStats("rng", _requests, _bytes, _kicks, _interrupts);
        }
    }

    /// <summary>One ring's worth at most, so that a guest that refills without end cannot hold the lock.</summary>
    private void ServeBatch()
    {
        if (_queue is not { Ring: { Fault: null } ring } queue)
        {
            return;
        }
        long before = _requests;
        for (; _requests - before < MaxQueueSize && ring.TryPop(_chain); _requests++)
        {
            ring.AddUsed(_chain.Head, Fill());
        }
        ring.PublishUsed();
        if (_requests > before && ring.DriverWantsInterrupt())
        {
            _interrupts++;
            queue.Driver.NotifyUsedBuffers();
        }
        if (ring.Fault is not null)
        {
            queue.Driver.NotifyNeedsReset();
        }
        else if (ring.ArmKick())
        {
            // This ring is ours, and no kick of the guest's.
            _kicks--;
            queue.Kick.Ring();
        }
    }

    private uint Fill()
    {
        int length = Math.Max(0, source.Read(_noise.AsSpan(0, (int)Math.Min(_chain.WritableLength, MostBytes))));
        int written = _chain.TryWrite(_chain.ReadableLength, _noise.AsSpan(0, length)) ? length : 0;
        _bytes += written;
        return (uint)written;
    }
}
