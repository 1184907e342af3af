using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Pci;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>
/// Hardware for kernels that lack the usual drivers: a PCI bus in front of the virtio devices, and a serial port for the
/// command channel. Most machines have neither, and then this is never made.
/// </summary>
internal sealed class AddOns : IDisposable
{
    /// <summary>It gathers single bytes into batches.</summary>
    private static readonly TimeSpan SerialPause = TimeSpan.FromMilliseconds(1);

    private readonly Disposables _owned = new();
    private readonly EventFd? _serialDoorbell;

    private AddOns(Blueprint blueprint, KvmVm vm, MmioTransport[] transports)
    {
        try
        {
            if (blueprint.Plan.OnPci)
            {
                Pci = ConnectPci(vm, transports, blueprint.Slots);
            }

            if (blueprint.Plan.HasSerialChannel)
            {
                EventFd interrupt = _owned.Add(new EventFd());
                vm.ConnectInterrupt(interrupt, MemoryMap.SerialChannelInterrupt);
                _serialDoorbell = _owned.Add(new EventFd());
                Serial = new SerialChannel(interrupt.Ring, _serialDoorbell.Ring);
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public PciBus? Pci { get; }

    public SerialChannel? Serial { get; }

    /// <summary>Null if the plan asks for none.</summary>
    public static AddOns? Connect(Blueprint blueprint, KvmVm vm, MmioTransport[] transports) =>
        blueprint.Plan.OnPci || blueprint.Plan.HasSerialChannel ? new AddOns(blueprint, vm, transports) : null;

    /// <summary>Null if nothing needs a thread. A guest that boots only to be saved has no channel to join.</summary>
    public IDeviceThread? StartThread(DeviceLinks links) =>
        Serial is null || links.Channel is null ? null : new SocketRelay("channel", Serial, [_serialDoorbell!], links.Channel, SerialPause);

    /// <returns>False if the port is none of theirs.</returns>
    public bool TryAccessPorts(KvmIoExit access, Span<byte> data)
    {
        // A string instruction repeats its access.
        bool isWrite = access.Direction == KvmConstants.ExitIoOut;
        for (int done = 0; done < data.Length; done += access.Size)
        {
            Span<byte> one = data.Slice(done, access.Size);
            if (Pci?.TryAccessPort(access.Port, one, isWrite) != true && !TryAccessSerial(access.Port, one, isWrite))
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>For a checkpoint. A pristine guest has used neither, so it needs none of this.</summary>
    public void Save(BinaryWriter saved)
    {
        Pci?.Save(saved);
        Serial?.Save(saved);
    }

    public void Restore(BinaryReader saved)
    {
        Pci?.Restore(saved);
        Serial?.Restore(saved);
    }

    public void Dispose() => _owned.Dispose();

    private static PciBus ConnectPci(KvmVm vm, MmioTransport[] transports, VirtioSlot[] slots)
    {
        var functions = new PciTransport[transports.Length];
        foreach ((int index, MmioTransport transport) in transports.Index())
        {
            ulong registers = MemoryMap.PciRegisters + ((ulong)index * PciLayout.WindowSize);
            var layout = new PciLayout(registers, slots[index].SharedRegion, slots[index].Registers);
            functions[index] = new PciTransport(transport, layout, vm.SendMessage);
            foreach ((int queue, EventFd kick) in transport.Kicks.Index())
            {
                vm.ConnectKicks([kick], layout.DoorbellOf(queue));
            }
        }

        return new PciBus(functions, MemoryMap.PciRegisters);
    }

    private bool TryAccessSerial(ushort port, Span<byte> data, bool isWrite)
    {
        int register = port - SerialChannel.FirstPort;
        if (Serial is null || register is < 0 or >= Uart.PortCount || data.Length != sizeof(byte))
        {
            return false;
        }

        if (isWrite)
        {
            Serial.Write(register, data[0]);
        }
        else
        {
            data[0] = Serial.Read(register);
        }

        return true;
    }
}
