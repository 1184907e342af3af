using System.Buffers.Binary;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>One share's counters. <paramref name="Mode"/> is the I/O mode that the guest's driver really used.</summary>
internal sealed record ShareStats(string Name, string Mode, long Requests, long Kicks, long Interrupts) : IDeviceStats;

/// <summary>A standard virtio file system device (virtio 1.2, section 5.11). In exitless mode it also offers the flag page.</summary>
internal sealed partial class ShareDevice : IVirtioDevice, IDisposable
{
    /// <summary>The one for forgetting, which must never wait behind the others, and the one for requests.</summary>
    public const int Queues = 2;

    public const int TagBytes = 36;

    private readonly Disposables _owned = new();
    private readonly string _name;
    private readonly IoMode _mode;
    private readonly PollerPool _pollers;
    private readonly ILogger _log;
    private readonly FlagPage? _flagPage;
    private readonly ShareQueue[] _queues = new ShareQueue[Queues];
    private readonly byte[] _config = new byte[TagBytes + sizeof(uint)];
    private int _hasReportedBroken;

    public unsafe ShareDevice(string tag, string name, IFileServer server, IoOptions options, PollerPool pollers, ILogger log, Func<int, QueueTrace> traceOfQueue)
    {
        (_name, _mode, _pollers, _log) = (name, options.Mode, pollers, log);
        _flagPage = _mode == IoMode.Exitless ? _owned.Add(new FlagPage(Queues, options.Tuning, withStamps: false)) : null;
        for (int index = 0; index < Queues; index++)
        {
            var doorbells = new Doorbells(_flagPage is null ? null : _flagPage.Lines(index), traceOfQueue(index));
            SyncWorker? syncs = index == 0 ? null : _owned.Add(new SyncWorker(server));
            _queues[index] = _owned.Add(new ShareQueue(server, syncs, doorbells, options.Tuning.Batch, ReportBroken));
            pollers.Register(_queues[index]);
        }
        Encoding.UTF8.GetBytes(tag, _config.AsSpan(0, TagBytes));
        BinaryPrimitives.WriteUInt32LittleEndian(_config.AsSpan(TagBytes), Queues - 1);
    }

    public DeviceType Type => DeviceType.Fs;

    public ulong Features => 0;

    public int QueueCount => Queues;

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
