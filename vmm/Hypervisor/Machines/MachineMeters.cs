using MiniVmm.Devices.Host;
using MiniVmm.Exits;
using MiniVmm.Kvm;

namespace MiniVmm.Machines;

/// <summary>All that a machine counts. Any thread may read it, also after the guest has ended.</summary>
internal sealed class MachineMeters : IDisposable
{
    private const int TriesForOneMoment = 8;

    private readonly Disposables _owned = new();
    private readonly Hardware _hardware;
    private readonly VcpuThread[] _vcpus;
    private readonly bool _isWarm;
    private ExitTracer? _tracer;

    public MachineMeters(Hardware hardware, VcpuThread[] vcpus, bool isWarm)
    {
        _hardware = hardware;
        _vcpus = vcpus;
        _isWarm = isWarm;
        if (hardware.Board.Vm.Capability(KvmCapability.BinaryStatsFd) != 0)
        {
            Exits = new ExitCounters([.. hardware.Board.Vcpus.Select(vcpu => _owned.Add(vcpu.OpenCounters()))]);
        }

        // The vCPUs of a used board have a past.
        if (Exits?.Total > 0)
        {
            Exits.CountFromNow();
        }
    }

    /// <summary>Null where KVM does not offer its counters.</summary>
    public ExitCounters? Exits { get; }

    /// <summary>From now on, the counters and the trace have each exit's name.</summary>
    public void StartNamingExits()
    {
        int[] threads = [.. _vcpus.Select(vcpu => vcpu.AwaitThreadId())];
        _tracer = _owned.Add(new ExitTracer(threads, _hardware.Devices.Trace));
    }

    /// <summary>The names that have been counted stay.</summary>
    public void StopNamingExits() => _tracer?.Dispose();

    public MachineStats Read()
    {
        var startup = new StartupTimes(MillisecondsTo(_vcpus[0].EnteredAt), MillisecondsTo(_hardware.ChannelOpenedAt), _isWarm);
        var stats = new MachineStats(Exits?.Read(), _hardware.Devices.ReadStats(), startup)
        {
            NamedExits = _tracer?.CatchUp(),
            OnPci = _hardware.Plan.OnPci,
        };

        // The two counts are of one moment only if no exit came between them, which a busy guest may never allow.
        for (int tries = 0; tries < TriesForOneMoment && _tracer is not null && stats.Exits?.Total != Exits?.Total; tries++)
        {
            stats = stats with { Exits = Exits?.Read(), NamedExits = _tracer.CatchUp() };
        }

        return stats;
    }

    public void WriteTrace(Stream destination)
    {
        _tracer?.CatchUp();
        _hardware.Devices.WriteTrace(destination);
    }

    public void Dispose() => _owned.Dispose();

    private double? MillisecondsTo(long? time) =>
        time > 0 ? Math.Round((double)(time.Value - _hardware.CreatedAt) / Clock.Millisecond, 1) : null;
}
