using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>One share's counters. <paramref name="Mode"/> is the I/O mode that the guest's driver really used.</summary>
internal sealed record ShareStats(string Name, string Protocol, string Mode, long Requests, long Kicks, long Interrupts) : IDeviceStats;

/// <summary>The virtio device of one share, in either protocol. In exitless mode it also offers the flag page.</summary>
internal sealed partial class ShareDevice : IVirtioDevice, IDisposable
{
    private readonly Disposables _owned = new();
    private readonly string _name;
    private readonly IShareProtocol _protocol;
    private readonly IoMode _mode;
    private readonly PollerPool _pollers;
    private readonly ILogger _log;
    private readonly FlagPage? _flagPage;
    private readonly ShareQueue[] _queues;
    private readonly byte[] _config;
    private int _hasReportedBroken;

    public unsafe ShareDevice(
        string tag, string name, IShareProtocol protocol, IFileServer server,
        IoOptions options, PollerPool pollers, ILogger log, Func<int, QueueTrace> traceOfQueue)
    {
        (_name, _mode, _pollers, _log) = (name, options.Mode, pollers, log);
        _protocol = protocol;
        _config = protocol.ConfigFor(tag);
        _queues = new ShareQueue[QueueCount];
        _flagPage = _mode == IoMode.Exitless ? _owned.Add(new FlagPage(QueueCount, options.Tuning, withStamps: false)) : null;
        for (int index = 0; index < QueueCount; index++)
        {
            var doorbells = new Doorbells(_flagPage is null ? null : _flagPage.Lines(index), traceOfQueue(index));
            SyncWorker? syncs = index < QueueCount - 1 ? null : _owned.Add(new SyncWorker(server));
            _queues[index] = _owned.Add(new ShareQueue(protocol, server, syncs, doorbells, options.Tuning.Batch, ReportBroken));
            pollers.Register(_queues[index]);
        }
    }

    public DeviceType Type => _protocol.Type;

    public ulong Features => _protocol.Features;

    public int QueueCount => _protocol.QueueCount;

    public ushort MaxQueueSize => ShareLimits.QueueSize;

    public ReadOnlySpan<byte> Config => _config;

    public Mapping? SharedRegion => _flagPage?.Region;

    public byte SharedRegionNumber => FlagPage.TransportRegion;

    public void StartQueue(int index, QueueConnection connection)
    {
        _queues[index].Connect(connection);
        _pollers.Attach(_queues[index]);
    }

    public void StopQueue(int index)
    {
        _pollers.Detach(_queues[index]);
        _queues[index].Disconnect();
    }

    public ShareStats ReadStats()
    {
        // A poller that never parks never reads its doorbell, so needless kicks would go uncounted.
        foreach (ShareQueue queue in _queues.Where(queue => queue.Doorbells.CollectKicks()))
        {
            _pollers.Wake(queue);
        }
        bool stockDriver = _mode == IoMode.Exitless && !_queues.Any(queue => queue.Doorbells.GuestUsesFlagPage);
        return new ShareStats(
            _name,
            _protocol.Name,
            (stockDriver ? IoMode.HostPoll : _mode).Name(),
            _queues.Sum(queue => queue.Requests),
            _queues.Sum(queue => queue.Doorbells.Kicks),
            _queues.Sum(queue => queue.Doorbells.Interrupts));
    }

    public void Dispose() => _owned.Dispose();

    [LoggerMessage(LogLevel.Warning, "Share '{Share}': the guest broke a queue: {Fault}. It stays stopped until the guest resets the device.")]
    private static partial void LogRingBroken(ILogger log, string share, string fault);

    // Once, so that no guest can turn it into a flood.
    private void ReportBroken(string fault)
    {
        if (Interlocked.Exchange(ref _hasReportedBroken, 1) == 0)
        {
            LogRingBroken(_log, _name, fault);
        }
    }
}
