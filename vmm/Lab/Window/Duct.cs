using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Lab.Window;

/// <summary>A ring of bytes in shared memory, with one writer and one reader. Zeroed memory is an empty one.</summary>
internal readonly unsafe struct Duct(byte* start)
{
    public const int Capacity = 1 << 20;
    public const int Bytes = Mapping.PageSize + Capacity;

    private readonly Counts* _counts = (Counts*)start;
    private readonly byte* _data = start + Mapping.PageSize;

    /// <summary>Whether the writer has no more. Read it before <see cref="Unread"/>, or its last bytes could slip in between.</summary>
    public bool HasEnded => Volatile.Read(ref _counts->HasEnded) != 0;

    /// <summary>For the reader: the next bytes, up to the ring's edge.</summary>
    public ReadOnlySpan<byte> Unread => Stretch(_counts->Read, Held);

    /// <summary>For the writer: room for the next bytes, up to the ring's edge.</summary>
    public Span<byte> Room => Stretch(_counts->Written, Capacity - Held);

    private uint Held => Math.Min(Volatile.Read(ref _counts->Written) - Volatile.Read(ref _counts->Read), Capacity);

    public void Publish(int count) => Volatile.Write(ref _counts->Written, _counts->Written + (uint)count);

    public void End() => Volatile.Write(ref _counts->HasEnded, 1);

    /// <returns>Whether it was full, so that its writer may be asleep for want of room.</returns>
    public bool Consume(int count)
    {
        // A full fence: it orders the store of the reader's count before the load of the writer's.
        uint before = Interlocked.Exchange(ref _counts->Read, _counts->Read + (uint)count);
        return Volatile.Read(ref _counts->Written) - before >= Capacity;
    }

    private Span<byte> Stretch(uint position, uint length)
    {
        uint offset = position % Capacity;
        return new Span<byte>(_data + offset, (int)Math.Min(length, Capacity - offset));
    }

    /// <summary>Each side writes a cache line of its own. The counts wrap round.</summary>
    [StructLayout(LayoutKind.Explicit)]
    private struct Counts
    {
        [FieldOffset(0)] public uint Written;
        [FieldOffset(4)] public uint HasEnded;
        [FieldOffset(64)] public uint Read;
    }
}
