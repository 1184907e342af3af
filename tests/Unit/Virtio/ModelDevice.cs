using System.Runtime.InteropServices;
using MiniVmm.Devices.Virtio;
using static MiniVmm.UnitTests.Virtio.RingState;

namespace MiniVmm.UnitTests.Virtio;

internal enum RingOutcome
{
    Idle,
    Broken,
    Ok,
    IoError,
    Unsupported,
}

/// <summary>What a block device must do with any <see cref="RingState"/>: byte by byte on arrays, and with no care for speed.</summary>
internal sealed class ModelDevice(byte[] ram, byte[] disk)
{
    private readonly List<RingDescriptor> _buffers = [];

    public RingOutcome Serve(RingState state)
    {
        if (state.Advance == 0)
        {
            return RingOutcome.Idle;
        }
        if (state.Advance > QueueSize || !Walk(table: 0, QueueSize, state.Head, mayNest: true)
            || _buffers.SkipWhile(buffer => !IsWritable(buffer)).Any(buffer => !IsWritable(buffer)))
        {
            return RingOutcome.Broken;
        }

        (RequestStatus status, int returned) = _buffers.All(IsInRam) ? Perform(Places(writable: false), Places(writable: true)) : (RequestStatus.IoError, 0);
        bool hasStatus = _buffers is [.., var last] && IsWritable(last) && IsInRam(last);
        if (hasStatus)
        {
            ram[_buffers[^1].Address + _buffers[^1].Length - 1] = (byte)status;
        }

        // The length covers only bytes that were written, from the first writable one on.
        bool noGap = _buffers.Where(IsWritable).Sum(buffer => buffer.Length) == returned + 1;
        Span<byte> used = ram.AsSpan((int)Layout.Used.Value);
        MemoryMarshal.Write(used[(4 + (8 * (state.FirstIndex % QueueSize)))..], new UsedElement { Head = state.Head, Length = (uint)returned + (hasStatus && noGap ? 1u : 0) });
        MemoryMarshal.Write(used[2..], (ushort)(state.FirstIndex + 1));
        return RingOutcome.Ok + (int)status;
    }

    private static bool IsWritable(RingDescriptor buffer) => buffer.Flags.HasFlag(DescriptorFlags.Write);

    private static bool IsInRam(RingDescriptor buffer) => (UInt128)buffer.Address + buffer.Length <= RamSize;

    private static bool IsOnDisk(ulong sector, long length) => length % 512 == 0 && ((UInt128)sector * 512) + (ulong)length <= DiskSize;

    private bool Walk(int table, int size, int index, bool mayNest)
    {
        for (HashSet<int> seen = []; index < size && seen.Add(index);)
        {
            RingDescriptor entry = MemoryMarshal.Read<RingDescriptor>(ram.AsSpan(table + (16 * index)));
            if (entry.Flags.HasFlag(DescriptorFlags.Indirect))
            {
                bool inOneRegion = IsInRam(entry) && (entry.Address % RegionSize) + entry.Length <= RegionSize;
                return mayNest && inOneRegion && entry.Length % 16 == 0 && Walk((int)entry.Address, (int)entry.Length / 16, 0, mayNest: false);
            }
            if (entry.Length > 0)
            {
                _buffers.Add(entry);
            }
            if (!entry.Flags.HasFlag(DescriptorFlags.Next))
            {
                return true;
            }
            index = entry.Next;
        }
        return false;
    }

    /// <summary>The address of each byte that goes one way.</summary>
    private int[] Places(bool writable) =>
        [.. _buffers.Where(buffer => IsWritable(buffer) == writable).SelectMany(buffer => Enumerable.Range((int)buffer.Address, (int)buffer.Length))];

    private T Read<T>(int[] places)
        where T : unmanaged => MemoryMarshal.Read<T>(Array.ConvertAll(places, place => ram[place]));

    private (RequestStatus Status, int Returned) Perform(int[] readable, int[] writable)
    {
        if (readable.Length < 16 || writable.Length == 0)
        {
            return (RequestStatus.IoError, 0);
        }
        RequestHeader header = Read<RequestHeader>(readable[..16]);
        (int[] given, int[] room) = (readable[16..], writable[..^1]);
        switch (header.Type)
        {
            case RequestType.Read when given.Length == 0 && IsOnDisk(header.Sector, room.Length):
                return Return(disk.AsSpan((int)header.Sector * 512, room.Length), room);
            case RequestType.Write when room.Length == 0 && IsOnDisk(header.Sector, given.Length):
                Array.ConvertAll(given, place => ram[place]).CopyTo(disk, (int)header.Sector * 512);
                return (RequestStatus.Ok, 0);
            case RequestType.GetId:
                return Return(new byte[Math.Min(room.Length, BlockSpec.SerialLength)], room);
            case RequestType.Flush:
                return (RequestStatus.Ok, 0);
            case RequestType.Discard or RequestType.WriteZeroes when given.Length == 16:
                return (Zero(Read<SectorRange>(given), highestFlags: header.Type == RequestType.Discard ? 0 : SectorRange.Unmap), 0);
            default:
                return (Enum.IsDefined(header.Type) ? RequestStatus.IoError : RequestStatus.Unsupported, 0);
        }
    }

    private (RequestStatus, int) Return(ReadOnlySpan<byte> data, int[] room)
    {
        for (int index = 0; index < data.Length; index++)
        {
            ram[room[index]] = data[index];
        }
        return (RequestStatus.Ok, data.Length);
    }

    private RequestStatus Zero(SectorRange range, uint highestFlags)
    {
        if (range.Flags > highestFlags)
        {
            return RequestStatus.Unsupported;
        }
        if (!IsOnDisk(range.Sector, range.SectorCount * 512L))
        {
            return RequestStatus.IoError;
        }
        disk.AsSpan((int)range.Sector * 512, (int)range.SectorCount * 512).Clear();
        return RequestStatus.Ok;
    }
}
