using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Placement;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>A machine that has been put together and not yet switched on: a <see cref="Machines.Board"/> with its devices wired to it.</summary>
internal sealed class Hardware : IDisposable
{
    private readonly Disposables _owned = new();
    private bool _ownsBoard;

    /// <summary>Puts a machine together. Every way to begin goes through here.</summary>
    /// <param name="blueprint">What to build.</param>
    /// <param name="links">What its devices lead to.</param>
    /// <param name="usedBoard">An earlier machine's, to be used in place of a new one. It stays its owner's.</param>
    public Hardware(Blueprint blueprint, MachineLinks links, Board? usedBoard = null)
    {
        Blueprint = blueprint;
        Links = links;
        try
        {
            var host = HostTopology.Read();
            IoOptions io = blueprint.Io with { HostCores = Plan.Placement.UsableCores(host, Plan.CpuCount) };
            Placer = _owned.Add(ChooseCpus(host, io));

            _ownsBoard = usedBoard is null;
            Board = usedBoard ?? new Board(blueprint, Placer);

            io = io with
            {
                PlaceThread = Placer.PlaceIoThread,
                FindGuestCpu = Placer.FindGuestCpu,
                OuterShortage = Plan.Quirks.IsEmulated ? new OuterShortage(Placer.MovePoller) : null,
            };
            Devices = _owned.Add(new DeviceSet(blueprint.Devices, io, links.Log, links.Devices));
            MapFlagPages();
            if (usedBoard is null)
            {
                Board.AddProcessors(Plan);
            }

            Transports = ConnectTransports();
            UartDoorbell = _owned.Add(new EventFd());
            Uart = ConnectUart();
            if (AddOns.Connect(blueprint, Board.Vm, Transports) is { } addOns)
            {
                AddOns = _owned.Add(addOns);
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>By <see cref="Clock.Now"/>.</summary>
    public long CreatedAt { get; } = Clock.Now;

    public Blueprint Blueprint { get; }

    public MachinePlan Plan => Blueprint.Plan;

    public MachineLinks Links { get; }

    public Placer Placer { get; }

    public Board Board { get; }

    public DeviceSet Devices { get; }

    /// <summary>One for each device, in the same order.</summary>
    public MmioTransport[] Transports { get; }

    public Uart Uart { get; }

    /// <summary>Rings when the serial port has output, or room for input.</summary>
    public EventFd UartDoorbell { get; }

    /// <summary>Null in most machines.</summary>
    public AddOns? AddOns { get; }

    /// <summary>When the guest's init opened its command channel, by <see cref="Clock.Now"/>. Null or 0 until then.</summary>
    public long? ChannelOpenedAt => AddOns?.Serial?.OpenedAt ?? Devices.Devices.Max(device => device.OpenedAt?.Invoke());

    /// <summary>Has the board outlive the rest. The caller disposes of it.</summary>
    public Board TakeBoard()
    {
        _ownsBoard = false;
        return Board;
    }

    /// <summary>The devices go first, since they use the board's memory.</summary>
    public void Dispose()
    {
        _owned.Dispose();
        if (_ownsBoard)
        {
            Board?.Dispose();
        }
    }

    private Placer ChooseCpus(HostTopology host, IoOptions io)
    {
        int pollers = DeviceSet.ThreadCount(Blueprint.Devices, io);
        var demand = new Demand(Plan.CpuCount, pollers, host.NodeOfFirst(Plan.Disks))
        {
            VcpusTakeTurns = Plan.Quirks.RunsStaleCode,
        };
        return new Placer(Plan.Placement, host, demand);
    }

    /// <summary>A flag page is real memory, so using it costs no exit. It lies outside RAM, so no request can name it as a buffer.</summary>
    private void MapFlagPages()
    {
        foreach ((BuiltDevice device, VirtioSlot slot) in Devices.Devices.Zip(Blueprint.Slots))
        {
            if (device.Model.SharedRegion is { } region)
            {
                Board.Vm.AddMemory(new GuestAddress(slot.SharedRegion), region);
            }
        }
    }

    /// <summary>Gives each device its registers, its interrupt line and its doorbells.</summary>
    private MmioTransport[] ConnectTransports()
    {
        List<MmioTransport> transports = [];
        foreach ((BuiltDevice device, VirtioSlot slot) in Devices.Devices.Zip(Blueprint.Slots))
        {
            var transport = new MmioTransport(device.Model, Board.Memory, new GuestAddress(slot.SharedRegion))
            {
                PulseLine = () => Board.Vm.Pulse(slot.Interrupt),
            };
            transports.Add(_owned.Add(transport));
            Board.Vm.ConnectKicks(transport.Kicks, slot.Registers + (ulong)MmioRegister.QueueNotify);
        }

        return [.. transports];
    }

    private Uart ConnectUart()
    {
        EventFd interrupt = _owned.Add(new EventFd());
        Board.Vm.ConnectInterrupt(interrupt, MemoryMap.UartInterrupt);
        return new Uart(interrupt.Ring, UartDoorbell.Ring);
    }
}
