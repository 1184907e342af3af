using System.Buffers.Binary;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Net;

/// <summary>The network's counters. A request is a frame, in either direction. Sent and received are as the guest sees them.</summary>
internal sealed record NetStats(string Name, string Mode, long Requests, long Kicks, long Interrupts, long BytesSent, long BytesReceived) : IDeviceStats
{
    /// <summary>That of the card of <c>--net</c>. One on a link is named after that.</summary>
    public const string OwnName = "net";
}

/// <summary>A standard virtio network device, whose cable is a link to a network stack. In exitless mode it also offers the flag page.</summary>
internal sealed partial class NetDevice : IVirtioDevice, IDisposable
{
    public const int Receive = 0, Transmit = 1;
    private const int MtuField = 10;

    /// <summary>A poller that is blocked on a full link cannot be taken off the queue.</summary>
    private static readonly TimeSpan LongestSend = TimeSpan.FromMilliseconds(100);

    private readonly Disposables _owned = new();
    private readonly Descriptor _link;
    private readonly DeviceSet _devices;
    private readonly FlagPage? _flagPage;
    private readonly EventFd _wakeReceiver;
    private readonly ReceiveQueue _receive;
    private readonly TransmitQueue _transmit;
    private readonly string _name;
    private readonly byte[] _config;
    private int _hasReportedBroken;

    /// <summary>Takes over the link.</summary>
    public unsafe NetDevice(Descriptor link, DeviceSet devices, string name, ReadOnlySpan<byte> mac)
    {
        _name = name;
        _config = [.. mac, 0, 0, 0, 0, 0, 0];
        (_link, _devices) = (_owned.Add(link), devices);
        Sockets.BlockForAtMost(link, LongestSend);
        _wakeReceiver = _owned.Add(new EventFd());
        _flagPage = devices.Io.Mode == IoMode.Exitless ? _owned.Add(new FlagPage(QueueCount, devices.Io.Tuning, withStamps: false)) : null;
        _receive = new ReceiveQueue(DoorbellsOf(Receive), ReportBroken);
        _transmit = new TransmitQueue(link, DoorbellsOf(Transmit), ReportBroken);
        devices.Pollers.Register(_transmit);
        BinaryPrimitives.WriteUInt16LittleEndian(_config.AsSpan(MtuField), NetLimits.Mtu);

        Doorbells DoorbellsOf(int queue) => new(_flagPage is null ? null : _flagPage.Lines(queue), devices.TraceOf(queue));
    }

    public DeviceType Type => DeviceType.Net;

    public ulong Features => NetFeatures.Csum | NetFeatures.GuestCsum | NetFeatures.Mtu | NetFeatures.Mac | NetFeatures.MrgRxbuf;

    public int QueueCount => 2;

    public ushort MaxQueueSize => NetLimits.QueueSize;

    public ReadOnlySpan<byte> Config => _config;

    public Mapping? SharedRegion => _flagPage?.Region;

    public byte SharedRegionNumber => FlagPage.TransportRegion;

    public IDeviceThread StartReceiver(IReadOnlyList<EventFd> kicks) => new Receiver(_link, _receive, kicks[Receive], _wakeReceiver);

    public void StartQueue(int index, QueueConnection connection)
    {
        if (index == Receive)
        {
            _receive.Connect(connection);
            _wakeReceiver.Ring();
        }
        else
        {
            _transmit.Connect(connection);
            _devices.Pollers.Attach(_transmit);
        }
    }

    public void StopQueue(int index)
    {
        if (index == Receive)
        {
            _receive.Disconnect();
        }
        else
        {
            _devices.Pollers.Detach(_transmit);
            _transmit.Disconnect();
        }
    }

    public NetStats ReadStats()
    {
        // Whoever is not asleep never reads its doorbell, so needless kicks would go uncounted.
        (Doorbells inward, Doorbells outward) = (_receive.Doorbells, _transmit.Doorbells);
        if (inward.CollectKicks())
        {
            _wakeReceiver.Ring();
        }

        if (outward.CollectKicks())
        {
            _devices.Pollers.Wake(_transmit);
        }

        IoMode mode = _flagPage is not null && !outward.GuestUsesFlagPage ? IoMode.HostPoll : _devices.Io.Mode;
        return new NetStats(
            _name, mode.Name(), _receive.Frames + _transmit.Frames, inward.Kicks + outward.Kicks, inward.Interrupts + outward.Interrupts, _transmit.Bytes, _receive.Bytes);
    }

    public void Dispose() => _owned.Dispose();

    [LoggerMessage(LogLevel.Warning, "The guest broke a queue of its network device: {Fault}. It stays stopped until the guest resets the device.")]
    private static partial void LogRingBroken(ILogger log, string fault);

    // Once, so that no guest can turn it into a flood.
    private void ReportBroken(string fault)
    {
        if (Interlocked.Exchange(ref _hasReportedBroken, 1) == 0)
        {
            LogRingBroken(_devices.Log, fault);
        }
    }
}
