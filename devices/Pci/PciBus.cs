using System.Buffers.Binary;

namespace MiniVmm.Devices.Pci;

/// <summary>
/// One PCI bus, reached by two ports (PCI 3.0, section 3.2.2.3.2): the guest writes an address to one, and then accesses
/// that part of a configuration space at the other. Device 0 is a host bridge, and the virtio functions follow it.
/// </summary>
/// <param name="functions">In the order of their device numbers.</param>
/// <param name="firstWindow">The <see cref="PciLayout.Registers"/> of the first. Those of the others follow it.</param>
internal sealed class PciBus(PciTransport[] functions, ulong firstWindow)
{
    public const int MaxFunctions = 31;
    public const ushort AddressPort = 0xCF8, DataPort = 0xCFC;

    /// <summary>Registers of the bridge that Linux never reads. See <c>guestkit/init/boot/pci.c</c>.</summary>
    public const int KnockToBeSaved = 0x40, KnockToGoOn = 0x44;

    private const uint Enable = 1u << 31;
    private const uint AddressBits = 0xFFFF_FFFC, DeviceBits = 0xF800, RegisterBits = 0xFC;
    private const int DeviceShift = 11;
    private const byte Absent = 0xFF;

    // The ids of a host bridge that needs no driver, from the range that virtual machines use.
    private readonly ConfigSpace _bridge = new(vendor: 0x1B36, device: 0x0008, deviceClass: 0x0600);
    private volatile uint _address;
    private Action? _atSavePoint;

    /// <summary>Shows only the bridge until the guest's init knocks, so that the guest can be saved before it has seen a device.</summary>
    /// <param name="atSavePoint">Called on a vCPU's thread, if init asks to be saved.</param>
    public void HideUntilKnock(Action atSavePoint) => _atSavePoint = atSavePoint;

    /// <returns>False if the port is not the bus's.</returns>
    public bool TryAccessPort(ushort port, Span<byte> data, bool isWrite)
    {
        if (port == AddressPort && data.Length == sizeof(uint))
        {
            AccessAddress(data, isWrite);
            return true;
        }

        if (port < DataPort || port + data.Length > DataPort + sizeof(uint))
        {
            return false;
        }

        AccessConfig(_address, port - DataPort, data, isWrite);
        return true;
    }

    /// <returns>False if the address is not that of a function's registers.</returns>
    public bool TryAccessMemory(ulong address, Span<byte> data, bool isWrite)
    {
        // An address below the first window wraps round to a huge index.
        (ulong index, ulong offset) = Math.DivRem(address - firstWindow, PciLayout.WindowSize);
        if (index >= (ulong)functions.Length)
        {
            return false;
        }

        if (isWrite)
        {
            functions[index].Write(offset, data);
        }
        else
        {
            functions[index].Read(offset, data);
        }

        return true;
    }

    /// <summary>For a checkpoint. No vCPU may run meanwhile.</summary>
    public void Save(BinaryWriter saved)
    {
        saved.Write(_address);
        foreach (PciTransport function in functions)
        {
            function.Save(saved);
        }
    }

    public void Restore(BinaryReader saved)
    {
        _address = saved.ReadUInt32();
        foreach (PciTransport function in functions)
        {
            function.Restore(saved);
        }
    }

    private void AccessAddress(Span<byte> data, bool isWrite)
    {
        if (isWrite)
        {
            _address = BinaryPrimitives.ReadUInt32LittleEndian(data) & AddressBits;
        }
        else
        {
            BinaryPrimitives.WriteUInt32LittleEndian(data, _address);
        }
    }

    private void AccessConfig(uint address, int withinRegister, Span<byte> data, bool isWrite)
    {
        // Any other bit names another bus, another function, or a register beyond the first 256 bytes.
        bool isOnThisBus = (address & ~(DeviceBits | RegisterBits)) == Enable;
        int device = (int)(address & DeviceBits) >> DeviceShift;
        int offset = (int)(address & RegisterBits) + withinRegister;
        bool isShown = isOnThisBus && device > 0 && device <= functions.Length && Volatile.Read(ref _atSavePoint) is null;
        if (isWrite)
        {
            if (isShown)
            {
                functions[device - 1].WriteConfig(offset, data);
            }
        }
        else if (isShown)
        {
            functions[device - 1].ReadConfig(offset, data);
        }
        else if (isOnThisBus && device == 0)
        {
            ReadBridge(offset, data);
        }
        else
        {
            data.Fill(Absent);
        }
    }

    private void ReadBridge(int offset, Span<byte> data)
    {
        _bridge.Read(offset, data);
        Action? atSavePoint = offset is KnockToBeSaved or KnockToGoOn ? Interlocked.Exchange(ref _atSavePoint, null) : null;
        if (offset == KnockToBeSaved)
        {
            atSavePoint?.Invoke();
        }
    }
}
