using System.Runtime.InteropServices;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>
/// One request, copied out of guest memory and checked before anything acts on it.
/// A queue makes one of these for each slot in advance, and uses them again and again.
/// </summary>
internal sealed unsafe class BlockRequest(int slot, DescriptorChain chain)
{
    private const int HeaderLength = 16;
    private const int StatusLength = 1;

    public int Slot => slot;

    public DescriptorChain Chain => chain;

    /// <summary>Counts up within the queue, in the order in which the driver made its requests.</summary>
    public long Number { get; set; }

    public RequestType Type { get; private set; }

    /// <summary>Where on the disk, in bytes.</summary>
    public long Offset { get; private set; }

    public int Length { get; private set; }

    /// <summary>A range to be zeroed may also be freed.</summary>
    public bool MayUnmap { get; private set; }

    /// <summary>The driver knows no flush, so a change must be on stable storage before it completes.</summary>
    public bool WriteThrough { get; set; }

    public RequestStatus Status { get; set; }

    public bool ChangesDisk => Type is RequestType.Write or RequestType.Discard or RequestType.WriteZeroes;

    /// <summary>Reads the request from its chain. False if it is refused, with the reason in <see cref="Status"/>.</summary>
    public bool Parse(DiskShape disk)
    {
        Offset = Length = 0;
        bool wellFormed = TryRead(0, out RequestHeader header) && chain.WritableLength >= StatusLength && !chain.HasWildBuffer;
        long toDevice = chain.ReadableLength - HeaderLength;
        long toDriver = chain.WritableLength - StatusLength;
        Type = header.Type;
        Status = Type switch
        {
            _ when !wellFormed || (ChangesDisk && disk.Spec.ReadOnly) => RequestStatus.IoError,
            RequestType.Read when toDevice == 0 => SetRange(disk, header.Sector, toDriver),
            RequestType.Write when toDriver == 0 => SetRange(disk, header.Sector, toDevice),
            RequestType.Read or RequestType.Write => RequestStatus.IoError,
            RequestType.Flush => RequestStatus.Ok,
            RequestType.GetId => SetSerialLength(toDriver),
            RequestType.Discard when disk.CanDiscard => ParseRange(disk, toDevice, allowedFlags: 0),
            RequestType.WriteZeroes when disk.CanWriteZeroes => ParseRange(disk, toDevice, SectorRange.Unmap),
            _ => RequestStatus.Unsupported,
        };
        return Status == RequestStatus.Ok;
    }

    /// <summary>The guest's buffers for part of the data, which starts <paramref name="skip"/> bytes in.</summary>
    public DescriptorChain.PieceEnumerator Data(int skip, int length) =>
        chain.Pieces((Type == RequestType.Write ? HeaderLength : chain.ReadableLength) + skip, length);

    public void CopyToGuest(int skip, ReadOnlySpan<byte> source) => chain.TryWrite(chain.ReadableLength + skip, source);

    public void CopyFromGuest(int skip, Span<byte> destination) => chain.TryRead(HeaderLength + skip, destination);

    /// <summary>Gives the guest its status byte, and returns how many of its writable bytes are written, counting from the first.</summary>
    public uint WriteStatus()
    {
        if (!chain.TryWriteLast((byte)Status))
        {
            return 0;
        }
        bool returnedData = Status == RequestStatus.Ok && Type is RequestType.Read or RequestType.GetId;
        int data = returnedData ? Length : 0;
        return (uint)(data + StatusLength == chain.WritableLength ? data + StatusLength : data);
    }

    private RequestStatus ParseRange(DiskShape disk, long dataLength, uint allowedFlags)
    {
        if (dataLength != sizeof(SectorRange) || !TryRead(HeaderLength, out SectorRange range))
        {
            return RequestStatus.IoError;
        }
        MayUnmap = Type == RequestType.Discard || range.Flags == SectorRange.Unmap;
        return (range.Flags & ~allowedFlags) != 0
            ? RequestStatus.Unsupported
            : SetRange(disk, range.Sector, (long)range.SectorCount * BlockSpec.SectorSize);
    }

    private RequestStatus SetRange(DiskShape disk, ulong sector, long length)
    {
        // The sector is checked on its own first, so that neither the product nor the sum can overflow.
        long offset = (long)sector * BlockSpec.SectorSize;
        if (sector > (ulong)disk.Size / BlockSpec.SectorSize
            || length > Math.Min(disk.Size - offset, DiskLimits.MaxRequestBytes)
            || ((offset | length) & (disk.Spec.BlockSize - 1)) != 0)
        {
            return RequestStatus.IoError;
        }
        (Offset, Length) = (offset, (int)length);
        return RequestStatus.Ok;
    }

    private RequestStatus SetSerialLength(long room)
    {
        Length = (int)Math.Min(room, BlockSpec.SerialLength);
        return RequestStatus.Ok;
    }

    private bool TryRead<T>(int offset, out T value)
        where T : unmanaged
    {
        value = default;
        return offset + sizeof(T) <= chain.ReadableLength && chain.TryRead(offset, MemoryMarshal.AsBytes(new Span<T>(ref value)));
    }
}
