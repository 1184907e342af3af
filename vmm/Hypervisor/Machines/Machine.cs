using MiniVmm.Boot;
using MiniVmm.Debugging;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>One guest on this host's KVM, from switching its <see cref="Machines.Hardware"/> on to its end: the threads that run it.</summary>
internal sealed class Machine : IDisposable
{
    private static readonly TimeSpan ConsolePause = TimeSpan.FromMilliseconds(1);

    private readonly List<IDeviceThread> _deviceThreads = [];
    private readonly VcpuThread[] _vcpus;
    private readonly GdbServer? _debugger;
    private readonly ManualResetEventSlim _hasEnded = new(initialState: false, spinCount: 0);
    private readonly TaskCompletionSource<MachineEnd> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Keeps the hardware from being disposed of while it is lent out.</summary>
    private readonly Lock _lending = new();

    private Thread? _supervisor;
    private MachineEnd? _firstEnd;

    private Machine(Hardware hardware, bool isWarm, Action<Hardware>? atSavePoint)
    {
        Hardware = hardware;
        if (hardware.Plan.Debug is not null)
        {
            _debugger = new GdbServer(hardware.Links.Debugger!, hardware.Plan, hardware.Links.Log);
        }

        DeviceBus bus = ConnectBus(atSavePoint);
        _vcpus = [.. hardware.Board.Vcpus.Select((vcpu, index) => new VcpuThread(index, vcpu, bus, End, _debugger))];
        Meters = new MachineMeters(hardware, _vcpus, isWarm);
    }

    /// <summary>Its state is only whole during <see cref="WhileHeldAsync"/>.</summary>
    public Hardware Hardware { get; }

    public MachineMeters Meters { get; }

    /// <summary>Completes once every vCPU has stopped, whether or not anyone reads the console. It never faults.</summary>
    public Task<MachineEnd> Ended => _ended.Task;

    /// <summary>Refuses whatever is wrong with a plan on any host. It needs no KVM, and opens no disk.</summary>
    public static void Check(MachinePlan plan)
    {
        using var loader = new BootLoader(new Blueprint(plan));
        loader.Verify();
    }

    /// <summary>Starts a guest at its kernel's first instruction.</summary>
    /// <param name="plan">What to boot, and on what.</param>
    /// <param name="links">What the machine is joined to.</param>
    /// <param name="atSavePoint">Hides the devices until the guest's init asks for them, and is called then. It must not throw.</param>
    public static Machine Boot(MachinePlan plan, MachineLinks links, Action<Hardware>? atSavePoint = null)
    {
        var blueprint = new Blueprint(plan);
        using var loader = new BootLoader(blueprint);
        return SwitchOn(new Hardware(blueprint, links), LoadKernel, isWarm: false, atSavePoint);

        void LoadKernel(Hardware hardware)
        {
            loader.LoadInto(hardware.Board.Memory);
            LongMode.Prepare(hardware.Board.Vcpus[0], loader.Entry);
        }
    }

    /// <summary>Takes over the hardware, has <paramref name="load"/> put a guest into it, and runs that.</summary>
    public static Machine SwitchOn(Hardware hardware, Action<Hardware> load, bool isWarm, Action<Hardware>? atSavePoint = null)
    {
        Machine? machine = null;
        try
        {
            // No thread starts before this, since a relay ends its socket when it stops, and a boot may follow a restore that failed.
            load(hardware);
            machine = new Machine(hardware, isWarm, atSavePoint);
            machine.StartDeviceThreads();
            machine.StartVcpus();
            return machine;
        }
        catch
        {
            machine?.Dispose();
            hardware.Dispose();
            throw;
        }
    }

    /// <summary>Stops every vCPU for as long as <paramref name="use"/> takes. One call at a time.</summary>
    /// <returns>False if the guest ended first.</returns>
    public async Task<bool> WhileHeldAsync(Action<Hardware> use)
    {
        List<Task> held = [];
        foreach (VcpuThread vcpu in _vcpus)
        {
            held.Add(vcpu.Hold());
        }

        try
        {
            await Task.WhenAny(Task.WhenAll(held), Ended).ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
            lock (_lending)
            {
                if (_hasEnded.IsSet)
                {
                    return false;
                }

                use(Hardware);
                return true;
            }
        }
        finally
        {
            foreach (VcpuThread vcpu in _vcpus)
            {
                vcpu.Release();
            }
        }
    }

    /// <summary>Stops the guest at once. It joins the machine's threads, so none of those may call it.</summary>
    public void Dispose()
    {
        var stopped = new MachineEnd(EndCause.Stopped);
        End(stopped);
        if (_supervisor is null)
        {
            StopVcpus();
        }

        _supervisor?.Join();
        _ended.TrySetResult(stopped);
        lock (_lending)
        {
            Meters.Dispose();
            foreach (IDeviceThread thread in _deviceThreads)
            {
                thread.Dispose();
            }

            _deviceThreads.Clear();
            Hardware.Dispose();
        }
    }

    private DeviceBus ConnectBus(Action<Hardware>? atSavePoint)
    {
        var power = new PowerControl(
            powerOff: () => End(new MachineEnd(EndCause.PowerOff)),
            reset: () => End(new MachineEnd(EndCause.Reboot)));

        // The vCPU that knocks cannot wait for its own hold.
        Action? knock = atSavePoint is null ? null : () => _ = WhileHeldAsync(atSavePoint);
        EmptySlots? emptySlots = Hardware.Plan.OnPci ? null : new EmptySlots(Hardware.Blueprint.Slots.Length, knock);
        if (knock is not null)
        {
            Hardware.AddOns?.Pci?.HideUntilKnock(knock);
        }

        return new DeviceBus(Hardware.Uart, new Rtc(TimeProvider.System), power, Hardware.Transports, emptySlots, Hardware.AddOns);
    }

    private void StartDeviceThreads()
    {
        foreach ((BuiltDevice device, MmioTransport transport) in Hardware.Devices.Devices.Zip(Hardware.Transports))
        {
            if (device.StartThread is { } start)
            {
                _deviceThreads.Add(start(transport.Kicks));
            }
        }

        if (Hardware.AddOns?.StartThread(Hardware.Links.Devices) is { } addOnThread)
        {
            _deviceThreads.Add(addOnThread);
        }

        _deviceThreads.Add(new SocketRelay("console", Hardware.Uart, [Hardware.UartDoorbell], Hardware.Links.Console, ConsolePause));
    }

    private void StartVcpus()
    {
        _debugger?.Attach(
            Hardware.Board.Vcpus,
            Hardware.Board.Memory,
            interrupt: KickVcpus,
            kill: () => End(new MachineEnd(EndCause.HostError, "The debugger killed the guest.")));
        try
        {
            foreach (VcpuThread vcpu in _vcpus)
            {
                vcpu.Start(Hardware.Placer.PlaceVcpu);
            }

            var supervisor = new Thread(Supervise) { Name = "supervisor", IsBackground = true };
            supervisor.Start();
            _supervisor = supervisor;
        }
        catch (OutOfMemoryException error)
        {
            // That is how .NET reports a thread that the host refused.
            throw new MiniVmmException(
                "Cannot start a thread for each vCPU. Give fewer --cpus, or raise the limit on processes ('ulimit -u').", error);
        }
    }

    private void KickVcpus()
    {
        foreach (VcpuThread vcpu in _vcpus)
        {
            vcpu.Kick();
        }
    }

    /// <summary>Any thread may call it. The first cause stands.</summary>
    private void End(MachineEnd end)
    {
        if (end.Cause is EndCause.Reboot or EndCause.TripleFault && HasPanicked())
        {
            end = new MachineEnd(EndCause.Panic);
        }

        if (end.Cause is EndCause.Panic or EndCause.TripleFault)
        {
            _debugger?.Crashed();
        }

        Interlocked.CompareExchange(ref _firstEnd, end, null);
        _hasEnded.Set();
    }

    /// <summary>Under <c>reboot=panic_warm</c>, Linux marks the reset that follows a panic as a warm one.</summary>
    private bool HasPanicked()
    {
        const ushort Warm = 0x1234;
        return Hardware.Board.Memory.Read<ushort>(new GuestAddress(MemoryMap.WarmResetFlag)) == Warm;
    }

    private void Supervise()
    {
        var watch = new HaltWatch(_vcpus, Meters.Exits);
        while (!_hasEnded.Wait(HaltWatch.Period))
        {
            if (watch.HasHalted())
            {
                End(new MachineEnd(EndCause.Halt));
            }
        }

        StopVcpus();
        foreach (IDeviceThread thread in _deviceThreads)
        {
            thread.Finish();
        }

        _ended.SetResult(_firstEnd!);
    }

    private void StopVcpus()
    {
        foreach (VcpuThread vcpu in _vcpus)
        {
            vcpu.AskToStop();
        }

        // A vCPU may be waiting for any of these.
        Hardware.Uart.Disconnect();
        Hardware.AddOns?.Serial?.Disconnect();
        _debugger?.Release();

        foreach (VcpuThread vcpu in _vcpus)
        {
            vcpu.Join();
        }
    }
}
