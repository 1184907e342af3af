using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Boot;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Kvm;
using MiniVmm.Placement;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>One guest on this host's KVM: its memory, devices and vCPUs, from construction to its end.</summary>
internal sealed class Machine : IMonitor
{
    private static readonly TimeSpan ConsolePause = TimeSpan.FromMilliseconds(1);

    private readonly long _createdAt = Clock.Now;
    private readonly Disposables _parts = new();
    private readonly List<IDeviceThread> _deviceThreads = [];
    private readonly ManualResetEventSlim _hasEnded = new(initialState: false, spinCount: 0);
    private readonly TaskCompletionSource<MachineEnd> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly Placer _placer;
    private readonly GuestMemory _memory;
    private readonly DeviceSet _devices;
    private readonly Uart _uart;
    private readonly VcpuThread[] _vcpus;
    private readonly ExitCounters? _counters;
    private readonly MachineParts _state;
    private readonly bool _isRestored;
    private readonly IDebugger? _debugger;
    private IExitTracer? _exitTracer;
    private Thread? _supervisor;
    private MachineEnd? _firstEnd;

    private Machine(MachinePlan plan, SafeHandle console, SafeHandle? channel, ILogger log, MachineOrigin? origin)
    {
        try
        {
            var blueprint = new Blueprint(plan);
            (MachineParts? inherited, Disposables core) = (origin?.Inherited, origin?.Keeper ?? _parts);
            _isRestored = origin?.Restore is not null;
            using BootLoader? loader = _isRestored ? null : new BootLoader(blueprint);
            KvmVm vm = inherited?.Vm ?? core.Add(new KvmVm(core.Add(KvmSupport.Open())));

            var host = HostTopology.Read();
            IoOptions io = blueprint.Io with { HostCores = plan.Placement.UsableCores(host, plan.CpuCount), BlockDevicesAreEmulated = host.IsLab };
            var demand = new Demand(plan.CpuCount, DeviceSet.ThreadCount(blueprint.Devices, io), host.NodeOfFirst(plan.Disks));
            _placer = _parts.Add(new Placer(plan.Placement, host, demand));
            _memory = inherited?.Memory ?? new GuestMemory([.. blueprint.Ram.Select(ram => new MemoryRegion(new GuestAddress(ram.Start), core.Add(_placer.MapRam((long)ram.Size))))]);
            _devices = _parts.Add(new DeviceSet(blueprint.Devices, io with { PlaceThread = _placer.PlaceIoThread }, log, channel));
            loader?.LoadInto(_memory);

            (BuiltDevice Device, VirtioSlot Slot)[] devices = [.. _devices.Devices.Zip(blueprint.Slots)];
            AddSharedRegions(vm, devices);
            Vcpu[] vcpus = inherited?.Vcpus ?? Populate(vm, plan, core);
            MmioTransport[] transports = [.. devices.Select(each => AddTransport(vm, each.Device, each.Slot))];
            (EventFd uartInterrupt, EventFd uartDoorbell) = (_parts.Add(new EventFd()), _parts.Add(new EventFd()));
            vm.ConnectInterrupt(uartInterrupt, MemoryMap.UartInterrupt);
            _uart = new Uart(uartInterrupt.Ring, uartDoorbell.Ring);

            _state = new MachineParts(vm, vcpus, _memory, _uart, transports, _devices.Devices);
            origin?.Restore?.Invoke(_state);
            if (loader is not null)
            {
                LongMode.Prepare(vcpus[0], loader.Entry);
            }

            // Only now, since a relay ends its socket when it stops, and a boot may follow a restore that failed.
            _deviceThreads.AddRange(_devices.Devices.Zip(transports, (device, transport) => device.StartThread?.Invoke(transport.Kicks)).OfType<IDeviceThread>().Select(_parts.Add));
            _deviceThreads.Add(_parts.Add(new SocketRelay("console", _uart, [uartDoorbell], console, ConsolePause)));
            var empty = new EmptySlots(blueprint.Slots.Length, origin?.SavePristine is { } save ? () => _ = WhileHeldAsync(save) : null);
            var power = new PowerControl(powerOff: () => End(new MachineEnd(EndCause.PowerOff)), reset: () => End(new MachineEnd(EndCause.Reboot)));
            var bus = new DeviceBus(_uart, new Rtc(TimeProvider.System), power, transports, empty);
            _vcpus = [.. vcpus.Select((vcpu, index) => new VcpuThread(index, vcpu, bus, End, plan.Debug?.Debugger))];
            (_debugger = plan.Debug?.Debugger)?.Attach(
                vcpus, _memory, interrupt: () => Array.ForEach(_vcpus, vcpu => vcpu.Kick()), kill: () => End(new MachineEnd(EndCause.HostError, "The debugger killed the guest.")));
            _counters = vm.Capability(KvmCapability.BinaryStatsFd) == 0 ? null : new ExitCounters([.. vcpus.Select(vcpu => _parts.Add(vcpu.OpenCounters()))]);
            if (inherited is not null)
            {
                _counters?.CountFromNow();
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Completes once every vCPU has stopped, whether or not anyone reads the console. It never faults.</summary>
    public Task<MachineEnd> Ended => _ended.Task;

    public IReadOnlyList<BuiltDevice> Devices => _devices.Devices;

    /// <summary>The part of <see cref="Check"/> that needs neither kernel nor initrd.</summary>
    public static void CheckSettings(MachinePlan plan) => _ = new Blueprint(plan);

    /// <summary>Refuses whatever is wrong with a plan on any host. It needs no KVM, and opens no disk.</summary>
    public static void Check(MachinePlan plan)
    {
        using var loader = new BootLoader(new Blueprint(plan));
        loader.Verify();
    }

    /// <summary>
    /// Builds a machine and runs it. <paramref name="console"/> and <paramref name="channel"/> are stream sockets, of which
    /// it keeps its own copies. Each reaches its end when the guest has ended and all its output has been read.
    /// </summary>
    public static Machine Start(MachinePlan plan, SafeHandle console, SafeHandle? channel, ILogger log, MachineOrigin? origin = null)
    {
        var machine = new Machine(plan, console, channel, log, origin);
        try
        {
            Array.ForEach(machine._vcpus, vcpu => vcpu.Start(machine._placer.PlaceVcpu));
            var supervisor = new Thread(machine.Supervise) { Name = "supervisor", IsBackground = true };
            supervisor.Start();
            machine._supervisor = supervisor;
            return machine;
        }
        catch (OutOfMemoryException error)
        {
            // That is how .NET reports a thread that the host refused.
            machine.StopVcpus();
            machine.Dispose();
            throw new MiniVmmException("Cannot start a thread for each vCPU. Give fewer --cpus, or raise the limit on processes ('ulimit -u').", error);
        }
    }

    public Task<MachineStats> ReadStatsAsync(CancellationToken cancellation)
    {
        double? Elapsed(long? time) => time > 0 ? Math.Round((double)(time.Value - _createdAt) / Clock.Millisecond, 1) : null;
        var startup = new StartupTimes(Elapsed(_vcpus[0].EnteredAt), Elapsed(_devices.Devices.Max(device => device.OpenedAt?.Invoke())), _isRestored);
        var stats = new MachineStats(_counters?.Read(), _devices.ReadStats(), startup) { NamedExits = _exitTracer?.CatchUp() };

        // The two counts are of one moment only if no exit came between them, which a busy guest may never allow.
        for (int tries = 8; tries > 0 && _exitTracer is not null && stats.Exits?.Total != _counters?.Total; tries--)
        {
            stats = stats with { Exits = _counters?.Read(), NamedExits = _exitTracer.CatchUp() };
        }

        return Task.FromResult(stats);
    }

    /// <summary>Takes over the tracer that <paramref name="start"/> makes, given each vCPU's thread and the trace.</summary>
    public T TraceExits<T>(Func<int[], TraceBuffer?, T> start)
        where T : IExitTracer
    {
        SpinWait.SpinUntil(() => _hasEnded.IsSet || _vcpus.All(vcpu => vcpu.ThreadId != 0));
        T tracer = _parts.Add(start([.. _vcpus.Select(vcpu => vcpu.ThreadId)], _devices.Trace));
        _exitTracer = tracer;
        return tracer;
    }

    /// <summary>Stops every vCPU for as long as <paramref name="use"/> takes. One call at a time. False if the guest ended first.</summary>
    public async Task<bool> WhileHeldAsync(Action<MachineParts> use)
    {
        Task held = Task.WhenAll([.. _vcpus.Select(vcpu => vcpu.Hold())]);
        try
        {
            await Task.WhenAny(held, Ended).ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
            lock (_parts)
            {
                if (_hasEnded.IsSet)
                {
                    return false;
                }

                use(_state);
                return true;
            }
        }
        finally
        {
            Array.ForEach(_vcpus, vcpu => vcpu.Release());
        }
    }

    public Task WriteTraceAsync(Stream destination, CancellationToken cancellation) => Task.Run(() =>
    {
        _exitTracer?.CatchUp();
        _devices.WriteTrace(destination);
    }, cancellation);

    // On the pool, since the caller may be running on one of the threads that this joins.
    public async ValueTask DisposeAsync() => await Task.Run(Dispose);

    private void Dispose()
    {
        var stopped = new MachineEnd(EndCause.Stopped);
        End(stopped);
        _supervisor?.Join();
        _ended.TrySetResult(stopped);
        lock (_parts)
        {
            _parts.Dispose();
        }
    }

    private static void AddSharedRegions(KvmVm vm, (BuiltDevice, VirtioSlot)[] devices)
    {
        // A flag page is real memory, so using it costs no exit. It lies outside RAM, so no request can name it as a buffer.
        foreach ((BuiltDevice device, VirtioSlot slot) in devices)
        {
            if (device.Model.SharedRegion is { } region)
            {
                vm.AddMemory(new GuestAddress(slot.SharedRegion), region);
            }
        }
    }

    private MmioTransport AddTransport(KvmVm vm, BuiltDevice device, VirtioSlot slot)
    {
        MmioTransport transport = _parts.Add(new MmioTransport(device.Model, _memory, new GuestAddress(slot.SharedRegion)) { PulseLine = () => vm.Pulse(slot.Interrupt) });
        vm.ConnectKicks(transport.Kicks, slot.Registers + (ulong)MmioRegister.QueueNotify);
        return transport;
    }

    /// <summary>Gives a new VM its RAM, its chipset and its vCPUs.</summary>
    private Vcpu[] Populate(KvmVm vm, MachinePlan plan, Disposables owner)
    {
        foreach (MemoryRegion region in _memory.Regions)
        {
            vm.AddMemory(region.Start, region.Host);
        }

        vm.AddChipset(MemoryMap.TaskStatePages);
        GuestCpuid cpuid = vm.DescribeCpus(plan.CpuCount, plan.Nested);
        Vcpu[] vcpus = [.. Enumerable.Range(0, plan.CpuCount).Select(apicId => owner.Add(vm.AddVcpu(apicId)))];
        foreach ((int apicId, Vcpu vcpu) in vcpus.Index())
        {
            vcpu.Initialise(cpuid.For((uint)apicId));
        }

        return vcpus;
    }

    /// <summary>The first cause stands. Under <c>reboot=panic_warm</c>, Linux marks the reset that follows a panic as a warm one.</summary>
    private void End(MachineEnd end)
    {
        const ushort Warm = 0x1234;
        bool panicked = end.Cause is EndCause.Reboot or EndCause.TripleFault && _memory.Read<ushort>(new GuestAddress(MemoryMap.WarmResetFlag)) == Warm;
        if (panicked || end.Cause == EndCause.TripleFault)
        {
            _debugger?.Crashed();
        }

        Interlocked.CompareExchange(ref _firstEnd, panicked ? new MachineEnd(EndCause.Panic) : end, null);
        _hasEnded.Set();
    }

    private void Supervise()
    {
        var watch = new HaltWatch(_vcpus, _counters);
        while (!_hasEnded.Wait(HaltWatch.Period))
        {
            if (watch.HasHalted())
            {
                End(new MachineEnd(EndCause.Halt));
            }
        }

        StopVcpus();
        _deviceThreads.ForEach(thread => thread.Finish());
        _ended.SetResult(_firstEnd!);
    }

    private void StopVcpus()
    {
        Array.ForEach(_vcpus, vcpu => vcpu.AskToStop());
        _uart.Disconnect();
        _debugger?.Release();
        Array.ForEach(_vcpus, vcpu => vcpu.Join());
    }
}
