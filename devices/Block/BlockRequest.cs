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
        Offset = 0;
        Length = 0;
        bool hasHeader = TryRead(0, out RequestHeader header);
        Type = header.Type;
        bool wellFormed = hasHeader && chain.WritableLength >= StatusLength && !chain.HasWildBuffer;
        bool forbidden = ChangesDisk && disk.Spec.ReadOnly;
        Status = wellFormed && !forbidden ? ParseBody(disk, header.Sector) : RequestStatus.IoError;
        return Status == RequestStatus.Ok;
    }

    /// <summary>The guest's buffers for part of the data, which starts <paramref name="skip"/> bytes in.</summary>
    public DescriptorChain.PieceEnumerator Data(int skip, int length)
    {
        long start = Type == RequestType.Write ? HeaderLength : chain.ReadableLength;
        return chain.Pieces(start + skip, length);
    }

    public void CopyToGuest(int skip, ReadOnlySpan<byte> source) => chain.TryWrite(chain.ReadableLength + skip, source);

    public void CopyFromGuest(int skip, Span<byte> destination) => chain.TryRead(HeaderLength + skip, destination);

    /// <summary>Gives the guest its status byte, and returns how many bytes are written, from the first on.</summary>
    public uint WriteStatus()
    {
        if (!chain.TryWriteLast((byte)Status))
        {
            return 0;
        }
        bool returnedData = Status == RequestStatus.Ok && Type is RequestType.Read or RequestType.GetId;
        int data = returnedData ? Length : 0;

        // The status counts only where no unwritten byte lies before it.
        bool allWritten = data + StatusLength == chain.WritableLength;
        return (uint)(allWritten ? data + StatusLength : data);
    }

    private RequestStatus ParseBody(DiskShape disk, ulong sector)
    {
        long toDevice = chain.ReadableLength - HeaderLength;
        long toDriver = chain.WritableLength - StatusLength;
        return Type switch
        {
            RequestType.Read when toDevice == 0 => SetRange(disk, sector, toDriver),
            RequestType.Write when toDriver == 0 => SetRange(disk, sector, toDevice),
            RequestType.Read or RequestType.Write => RequestStatus.IoError,
            RequestType.Flush => RequestStatus.Ok,
            RequestType.GetId => SetSerialLength(toDriver),
            RequestType.Discard when disk.CanDiscard => ParseRange(disk, toDevice, allowedFlags: 0),
            RequestType.WriteZeroes when disk.CanWriteZeroes => ParseRange(disk, toDevice, SectorRange.Unmap),
            _ => RequestStatus.Unsupported,
        };
    }

    private RequestStatus ParseRange(DiskShape disk, long dataLength, uint allowedFlags)
    {
        if (dataLength != sizeof(SectorRange) || !TryRead(HeaderLength, out SectorRange range))
        {
            return RequestStatus.IoError;
        }
        if ((range.Flags & ~allowedFlags) != 0)
        {
            return RequestStatus.Unsupported;
        }
        MayUnmap = Type == RequestType.Discard || range.Flags == SectorRange.Unmap;
        return SetRange(disk, range.Sector, (long)range.SectorCount * BlockSpec.SectorSize);
    }

    private RequestStatus SetRange(DiskShape disk, ulong sector, long length)
    {
        // The sector is checked on its own first, so that neither the product nor the sum can overflow.
        if (sector > (ulong)disk.Size / BlockSpec.SectorSize)
        {
            return RequestStatus.IoError;
        }
        long offset = (long)sector * BlockSpec.SectorSize;
        bool fits = length <= Math.Min(disk.Size - offset, DiskLimits.MaxRequestBytes);
        bool aligned = ((offset | length) & (disk.Spec.BlockSize - 1)) == 0;
        if (!fits || !aligned)
        {
            return RequestStatus.IoError;
        }
        Offset = offset;
        Length = (int)length;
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
        Span<byte> bytes = MemoryMarshal.AsBytes(new Span<T>(ref value));
        return offset + bytes.Length <= chain.ReadableLength && chain.TryRead(offset, bytes);
    }
}
