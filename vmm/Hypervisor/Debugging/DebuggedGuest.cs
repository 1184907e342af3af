using System.Collections.Concurrent;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Debugging;

/// <summary>A machine's vCPUs and memory under a debugger. Its vCPUs' threads call <see cref="Visit"/> and <see cref="Crashed"/>, and one other thread the rest.</summary>
internal sealed class DebuggedGuest : IDebugTarget
{
    private readonly Vcpu[] _vcpus;
    private readonly GuestMemory _memory;
    private readonly Action _kill, _reportStop;
    private readonly VcpuGate _gate;
    private readonly DebugPoints _points;
    private readonly PageWalker _pages;
    private readonly KvmGuestDebug[] _settings;
    private readonly int[] _threads;
    private readonly ConcurrentQueue<Stop> _stops = new();
    private GuestDebugControl _whileStepping = GuestDebugControl.Singlestep | GuestDebugControl.Blockirq;

    public DebuggedGuest(Vcpu[] vcpus, GuestMemory memory, MachinePlan plan, Action interrupt, Action kill, Action reportStop)
    {
        _vcpus = vcpus;
        _memory = memory;
        _kill = kill;
        _reportStop = reportStop;
        _gate = new VcpuGate(vcpus.Length, interrupt, isOpen: !plan.Debug!.Waits);
        _points = new DebugPoints(memory, hasRegisters: !plan.Quirks.LacksDebugRegisters);
        _pages = new PageWalker(memory, plan.Debug.KernelIsInPlace);
        _settings = new KvmGuestDebug[vcpus.Length];
        _threads = new int[vcpus.Length];
    }

    public int CpuCount => _vcpus.Length;

    /// <summary>Whether a vCPU has stopped by itself since the last <see cref="Halt"/>.</summary>
    public bool HasStopped => !_stops.IsEmpty;

    public void Visit(int cpu, bool trapped)
    {
        _threads[cpu] = Environment.CurrentManagedThreadId;
        if (trapped && Explain(cpu) is { } stop)
        {
            StopAll(stop);
        }

        _gate.Pass(cpu);
    }

    public void Crashed()
    {
        int cpu = Array.IndexOf(_threads, Environment.CurrentManagedThreadId);
        StopAll(new Stop(cpu, StopCause.Crashed));
        _gate.Pass(cpu);
    }

    public void Release() => _gate.Remove();

    /// <summary>Of several vCPUs that stopped at once, one is reported. Another that met a breakpoint will meet it again.</summary>
    public Stop Halt()
    {
        _gate.Close();
        _gate.AwaitAll();
        Stop? gravest = _stops.MaxBy(stop => (stop.Cause == StopCause.Crashed, stop.Point.Kind >= PointKind.Write, stop.Cause == StopCause.Stepped));
        _stops.Clear();
        return gravest ?? new Stop(0, StopCause.Interrupted);
    }

    public void Resume(Resumption[] actions)
    {
        foreach (int cpu in Enumerable.Range(0, CpuCount).Where(cpu => actions[cpu] != Resumption.Stay))
        {
            Prepare(cpu, steps: actions[cpu] == Resumption.Step);
        }

        _gate.Open(cpu => actions[cpu] != Resumption.Stay);
    }

    public RegisterFile ReadRegisters(int cpu)
    {
        var registers = new RegisterFile();
        KvmHandle vcpu = _vcpus[cpu].Handle;
        vcpu.Exchange(KvmRequest.GetRegs, registers.General);
        vcpu.Exchange(KvmRequest.GetSregs, registers.Special);
        vcpu.Exchange(KvmRequest.GetXsave, registers.Xsave);
        return registers;
    }

    public void WriteRegisters(int cpu, RegisterFile registers)
    {
        RegisterFile before = ReadRegisters(cpu);
        WriteIfChanged(KvmRequest.SetRegs, before.General, registers.General);
        WriteIfChanged(KvmRequest.SetSregs, before.Special, registers.Special);
        WriteIfChanged(KvmRequest.SetXsave, before.Xsave, registers.Xsave);

        void WriteIfChanged(KvmRequest request, Span<byte> was, Span<byte> now)
        {
            if (!was.SequenceEqual(now))
            {
                _vcpus[cpu].Handle.Exchange(request, now);
            }
        }
    }

    public int Read(int cpu, ulong address, Span<byte> destination)
    {
        int count = 0;
        foreach (GuestAddress at in Locate(cpu, address, destination.Length))
        {
            destination[count++] = _points.Read(at);
        }

        return count;
    }

    public void Write(int cpu, ulong address, ReadOnlySpan<byte> source)
    {
        GuestAddress[] places = [.. Locate(cpu, address, source.Length)];
        if (places.Length < source.Length)
        {
            throw new MiniVmmException("That memory is not mapped.");
        }

        foreach ((int index, GuestAddress at) in places.Index())
        {
            _memory.Write(at, source[index]);
        }
    }

    public void Insert(int cpu, DebugPoint point) => _points.Insert(point, Locate(cpu, point.Address, 1).Cast<GuestAddress?>().FirstOrDefault());

    public void Remove(DebugPoint point) => _points.Remove(point);

    public void Detach()
    {
        _points.RemoveAll();
        Resume([.. _vcpus.Select(_ => Resumption.Continue)]);
    }

    public void Kill() => _kill();

    /// <summary>Each byte's place in RAM, up to the first that has none.</summary>
    private IEnumerable<GuestAddress> Locate(int cpu, ulong address, int length)
    {
        KvmSregs[] cpus = [_vcpus[cpu].SpecialRegisters, .. _vcpus.Select(vcpu => vcpu.SpecialRegisters)];
        GuestAddress? at = null;
        for (; length-- > 0; address++)
        {
            at = at is { } previous && address % Mapping.PageSize != 0 ? previous + 1 : _pages.Find(address, cpus);
            if (at is null)
            {
                yield break;
            }

            yield return at.Value;
        }
    }

    private void StopAll(Stop stop)
    {
        _stops.Enqueue(stop);
        _gate.Close();
        _reportStop();
    }

    /// <summary>Null for a trap that is the guest's own. Linux uses <c>int3</c> to patch its code, so that one goes back to it.</summary>
    private Stop? Explain(int cpu)
    {
        KvmDebugExit exit = _vcpus[cpu].Exit.Debug;
        if (_points.CauseOf(exit) is { } point)
        {
            return new Stop(cpu, StopCause.Point, point);
        }

        if (exit.Exception == DebugPoints.BreakpointException)
        {
            Set(cpu, _settings[cpu] with { Control = _settings[cpu].Control | GuestDebugControl.InjectBp });
            return null;
        }

        return (_settings[cpu].Control & GuestDebugControl.Singlestep) != 0 ? new Stop(cpu, StopCause.Stepped) : null;
    }

    private void Prepare(int cpu, bool steps)
    {
        KvmHandle vcpu = _vcpus[cpu].Handle;
        KvmGuestDebug setting = _points.Setting;
        setting.Control |= steps ? _whileStepping : 0;
        setting.Control |= setting.Control != 0 ? GuestDebugControl.Enable : 0;
        _settings[cpu] = setting;
        if (!Try(() => Set(cpu, setting)) && steps)
        {
            // Before Linux 5.15, KVM cannot hold interrupts back, and a step may land in a handler.
            _whileStepping = GuestDebugControl.Singlestep;
            _settings[cpu].Control &= ~GuestDebugControl.Blockirq;
            Set(cpu, _settings[cpu]);
        }

        // A halted vCPU would never finish its step. Waking early does it no harm.
        if (steps && vcpu.Get<KvmMpState>(KvmRequest.GetMpState) == KvmMpState.Halted)
        {
            vcpu.Set(KvmRequest.SetMpState, default(KvmMpState));
        }

        // Tells the guest's watchdogs that the pause was ours. It fails until the guest has a paravirtual clock.
        Try(() => vcpu.Call(KvmRequest.KvmclockCtrl));
    }

    private void Set(int cpu, KvmGuestDebug setting) => _vcpus[cpu].Handle.Set(KvmRequest.SetGuestDebug, setting);

    private static bool Try(Action call)
    {
        try
        {
            call();
            return true;
        }
        catch (MiniVmmException)
        {
            return false;
        }
    }
}
