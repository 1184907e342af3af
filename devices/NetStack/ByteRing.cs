using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.NetStack;

/// <summary>A queue of bytes. It starts over whenever it is empty, so a connection that carries little touches few pages.</summary>
internal sealed class ByteRing(int capacity) : IDisposable
{
    private Mapping? _memory;
    private int _start;

    public int Count { get; private set; }

    public int Room => capacity - Count;

    private Mapping Memory => _memory ??= Mapping.Anonymous(capacity);

    /// <summary>The oldest bytes, as far as they lie in one piece.</summary>
    public ReadOnlySpan<byte> Oldest(int most) => Count == 0 ? [] : Memory.Slice(_start, Math.Min(most, Math.Min(Count, capacity - _start)));

    /// <summary>Where to put bytes before <see cref="Add"/>, as far as the room lies in one piece.</summary>
    public Span<byte> Reserve(int most)
    {
        int end = (_start + Count) % capacity;
        return Memory.Slice(end, Math.Min(most, Math.Min(Room, capacity - end)));
    }

    public void Add(int count) => Count += count;

    /// <summary>Returns how many fitted.</summary>
    public int Append(ReadOnlySpan<byte> bytes)
    {
        int taken = 0;
        while (taken < bytes.Length && Room > 0)
        {
            Span<byte> room = Reserve(bytes.Length - taken);
            bytes.Slice(taken, room.Length).CopyTo(room);
            Add(room.Length);
            taken += room.Length;
        }

        return taken;
    }

    public void Remove(int count)
    {
        Count -= count;
        _start = Count == 0 ? 0 : (_start + count) % capacity;
    }

    public void Dispose() => _memory?.Dispose();
}
