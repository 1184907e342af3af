using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Virtio;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>Takes each port or MMIO access to its device. Where there is none, reads give all ones and writes vanish, as on a real bus.</summary>
internal sealed class DeviceBus(Uart uart, Rtc rtc, PowerControl power, MmioTransport[] virtio, EmptySlots? empty = null, AddOns? addOns = null)
{
    private const byte Absent = 0xFF;

    // Linux takes PCI to be working if this register reads 0x8000_0000. Without a bus, no device answers behind it.
    private const ushort PciAddressPort = 0xCF8;

    /// <summary>Every device here is one byte wide: a wider access spans the next ports, and a string instruction repeats it.</summary>
    public void AccessPorts(KvmIoExit access, Span<byte> data)
    {
        if (addOns?.TryAccessPorts(access, data) == true)
        {
            return;
        }

        for (int position = 0; position < data.Length; position++)
        {
            ushort port = (ushort)(access.Port + (position % access.Size));
            if (access.Direction == KvmConstants.ExitIoOut)
            {
                WritePort(port, data[position]);
            }
            else
            {
                data[position] = ReadPort(port);
            }
        }
    }

    public byte ReadPort(ushort port) => port switch
    {
        >= Uart.FirstPort and < Uart.FirstPort + Uart.PortCount => uart.Read(port - Uart.FirstPort),
        Rtc.DataPort => rtc.Read(),
        PowerControl.KeyboardPort => PowerControl.KeyboardStatus,
        >= PciAddressPort and < PciAddressPort + 3 => 0,
        PciAddressPort + 3 => 0x80,
        _ => Absent,
    };

    public void WritePort(ushort port, byte value)
    {
        switch (port)
        {
            case >= Uart.FirstPort and < Uart.FirstPort + Uart.PortCount:
                uart.Write(port - Uart.FirstPort, value);
                break;
            case Rtc.IndexPort:
                rtc.Select(value);
                break;
            default:
                power.Write(port, value);
                break;
        }
    }

    public void AccessMmio(ulong address, Span<byte> data, bool isWrite)
    {
        if (addOns?.Pci?.TryAccessMemory(address, data, isWrite) == true)
        {
            return;
        }

        // An address below the first window wraps round to a huge slot.
        (ulong slot, ulong offset) = Math.DivRem(address - MemoryMap.VirtioRegisters, MmioTransport.WindowSize);
        if (empty is not null && slot < (ulong)empty.Count && (empty.HidesDevices || slot >= (ulong)virtio.Length))
        {
            if (!isWrite)
            {
                empty.Read(slot, (MmioRegister)offset, data);
            }
        }
        else if (slot >= (ulong)virtio.Length)
        {
            data.Fill(Absent);
        }
        else if (isWrite)
        {
            virtio[slot].Write(offset, data);
        }
        else
        {
            virtio[slot].Read(offset, data);
        }
    }
}
