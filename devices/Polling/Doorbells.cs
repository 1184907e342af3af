using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// Decides when one queue needs a kick or an interrupt, each of which costs VM exits. Both directions follow one rule.
/// Whoever goes to sleep announces it, fences, and looks again. Whoever has work publishes it, fences, and reads the
/// announcement. So at least one of the two sees the other, and no wake-up is lost.
/// </summary>
/// <param name="lines">The queue's lines of the flag page, or null if the disk offers none.</param>
/// <param name="trace">Where to record kicks and interrupts.</param>
internal sealed unsafe class Doorbells(QueueLines* lines, QueueTrace trace)
{
    private readonly Lock _kickLock = new();
    private QueueConnection? _connection;
    private uint _completed;
    private bool _crowded;

    public long Kicks { get; private set; }

    public long Interrupts { get; private set; }

    /// <summary>Whether the driver of the last completion was one that uses the flag page.</summary>
    public bool GuestUsesFlagPage { get; private set; }

    public QueueTrace Trace => trace;

    public EventFd Kick => Connection.Kick;

    private QueueConnection Connection => _connection!;

    public void Connect(QueueConnection connection)
    {
        _connection = connection;
        if (lines != null && connection.CarriesOver)
        {
            _completed = lines->Host.Completed;
        }
    }

    public void Disconnect()
    {
        bool driverStays = _connection is { CarriesOver: true };
        lock (_kickLock)
        {
            CollectKicks();
            _connection = null;
        }
        if (lines == null)
        {
            return;
        }
        lines->Host.State = (uint)HostState.Parked;
        AnnounceCrowded(false);
        if (!driverStays)
        {
            // The next driver may know nothing of the page.
            lines->Guest.State = (uint)GuestState.Absent;
        }
    }

    /// <summary>Tells the guest that we are looking, so that it need not kick.</summary>
    public void AnnouncePolling()
    {
        Connection.Ring.SuppressKicks();
        if (lines != null)
        {
            Volatile.Write(ref lines->Host.State, (uint)HostState.Polling);
        }
    }

    /// <summary>Tells the guest to kick again. False if a request slipped in first, so that we must not sleep.</summary>
    public bool AnnounceParked()
    {
        if (lines != null)
        {
            Volatile.Write(ref lines->Host.State, (uint)HostState.Parked);
        }
        // ArmKick's fence also orders the store above before its second look at the ring.
        return !Connection.Ring.ArmKick();
    }

    /// <summary>Tells the guest whether its spinning would take the core that we need to serve it.</summary>
    public void AnnounceCrowded(bool crowded)
    {
        if (lines != null && crowded != _crowded)
        {
            _crowded = crowded;
            Volatile.Write(ref lines->Host.Crowded, crowded ? 1u : 0u);
        }
    }

    /// <summary>Shows the guest its finished requests, and interrupts it only if it is not looking.</summary>
    public void Publish(int completions)
    {
        trace.Record(TraceStage.Published);
        Connection.Ring.PublishUsed();
        if (lines != null)
        {
            _completed += (uint)completions;
            Volatile.Write(ref lines->Host.Completed, _completed);
        }

        // DriverWantsInterrupt's fence also orders the store above before the load of the guest's state below.
        bool wanted = Connection.Ring.DriverWantsInterrupt();
        GuestState guest = ReadGuestState();
        GuestUsesFlagPage = guest != GuestState.Absent;
        if (GuestUsesFlagPage)
        {
            wanted = guest != GuestState.Polling;
        }
        if (wanted)
        {
            Interrupts++;
            trace.Record(TraceStage.Interrupt);
            Connection.Driver.NotifyUsedBuffers();
        }
    }

    /// <summary>Silences the kick doorbell and counts its rings. If there were any, somebody must look at the ring.</summary>
    public bool CollectKicks()
    {
        lock (_kickLock)
        {
            long rings = _connection?.Kick.Clear() ?? 0;
            if (rings > 0)
            {
                Kicks += rings;
                trace.RecordKicks(rings);
            }
            return rings > 0;
        }
    }

    private GuestState ReadGuestState() =>
        lines == null ? GuestState.Absent : (GuestState)Volatile.Read(ref lines->Guest.State);
}
