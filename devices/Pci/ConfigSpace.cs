using System.Buffers.Binary;

namespace MiniVmm.Devices.Pci;

/// <summary>The 256 bytes by which a PCI function describes itself. The guest can change only the bits that are allowed.</summary>
internal sealed class ConfigSpace
{
    public const int Size = 256;

    private readonly byte[] _bytes = new byte[Size];
    private readonly byte[] _writable = new byte[Size];
    private int _lastLink = PciHeader.CapabilityList;
    private int _nextFree = PciHeader.StdHeaderSizeof;

    public ConfigSpace(ushort vendor, ushort device, ushort deviceClass)
    {
        this[PciHeader.VendorId] = vendor;
        this[PciHeader.DeviceId] = device;
        this[PciHeader.ClassDevice] = deviceClass;
    }

    /// <summary>The 16 bits at an offset, as the device itself reads and sets them.</summary>
    public ushort this[int offset]
    {
        get => BinaryPrimitives.ReadUInt16LittleEndian(_bytes.AsSpan(offset));
        set => BinaryPrimitives.WriteUInt16LittleEndian(_bytes.AsSpan(offset), value);
    }

    public void AllowWrites(int offset, ushort bits) => BinaryPrimitives.WriteUInt16LittleEndian(_writable.AsSpan(offset), bits);

    /// <summary>Adds one to the list, and returns its offset.</summary>
    /// <param name="id">Its first byte. The second links to the next.</param>
    /// <param name="header">The rest of its first four bytes.</param>
    /// <param name="body">What follows those.</param>
    public int AddCapability(PciCapability id, ushort header, params ReadOnlySpan<uint> body)
    {
        int start = _nextFree;
        _bytes[_lastLink] = (byte)start;
        _lastLink = start + 1;
        _bytes[start] = (byte)id;
        this[start + sizeof(ushort)] = header;
        _nextFree += sizeof(uint);
        foreach (uint word in body)
        {
            BinaryPrimitives.WriteUInt32LittleEndian(_bytes.AsSpan(_nextFree), word);
            _nextFree += sizeof(uint);
        }

        this[PciHeader.Status] |= PciHeader.StatusCapList;
        return start;
    }

    /// <summary>The bus keeps an access within the space.</summary>
    public void Read(int offset, Span<byte> data) => _bytes.AsSpan(offset, data.Length).CopyTo(data);

    public void Write(int offset, ReadOnlySpan<byte> data)
    {
        for (int index = 0; index < data.Length; index++)
        {
            int writable = _writable[offset + index];
            _bytes[offset + index] = (byte)((_bytes[offset + index] & ~writable) | (data[index] & writable));
        }
    }
}
