using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Virtio;

/// <summary>
/// Which requests a queue has taken and not yet published, in memory that outlives this process. Requests finish out of order,
/// so the rings alone cannot tell a successor. The layout is vhost-user's, and the process may die between any two stores.
/// </summary>
internal sealed class InflightLog(Mapping memory, long offset, int ringSize)
{
    private const int HeaderSize = 16, EntrySize = 16, Alignment = 64;

    private readonly Queue<ushort> _leftOver = new();
    private ulong _counter;

    /// <summary>A request that an earlier process left. These stand for the available entries that follow the used index.</summary>
    public ushort? NextLeftOver => _leftOver.TryPeek(out ushort head) ? head : null;

    private ref LogHeader Header => ref MemoryMarshal.AsRef<LogHeader>(memory.Slice(offset, HeaderSize));

    private Span<LogEntry> Entries => MemoryMarshal.Cast<byte, LogEntry>(memory.Slice(offset + HeaderSize, ringSize * EntrySize));

    public static long SizeFor(int ringSize) => (HeaderSize + (ringSize * EntrySize) + Alignment - 1) & -Alignment;

    /// <summary>Takes the log over. False if it is new.</summary>
    public bool Resume(ushort usedIndex)
    {
        if (Header.Version == 0)
        {
            Header = new LogHeader { EntryCount = (ushort)ringSize, UsedIndex = usedIndex };
            Volatile.Write(ref Header.Version, 1);
            return false;
        }

        // The last batch may have been published and not yet struck off.
        Published(usedIndex);
        foreach ((int head, LogEntry entry) in Entries.ToArray().Index().Where(each => each.Item.InFlight != 0).OrderBy(each => each.Item.Counter))
        {
            _leftOver.Enqueue((ushort)head);
            _counter = entry.Counter + 1;
        }
        return true;
    }

    public void Taken(ushort head)
    {
        if (!_leftOver.TryDequeue(out _))
        {
            Entries[head].Counter = _counter++;
            Volatile.Write(ref Entries[head].InFlight, 1);
        }
    }

    public void Finished(ushort head)
    {
        Entries[head].Next = Header.LastFinished;
        Volatile.Write(ref Header.LastFinished, head);
    }

    /// <summary>Strikes off what the driver can see, now that the ring's used index has this value.</summary>
    public void Published(ushort usedIndex)
    {
        Span<LogEntry> entries = Entries;
        int head = Header.LastFinished;
        for (int left = (ushort)(usedIndex - Header.UsedIndex); left > 0 && head < entries.Length; left--, head = entries[head].Next)
        {
            Volatile.Write(ref entries[head].InFlight, 0);
        }
        Volatile.Write(ref Header.UsedIndex, usedIndex);
    }

    [StructLayout(LayoutKind.Explicit, Size = HeaderSize)]
    private struct LogHeader
    {
        [FieldOffset(8)] public ushort Version;
        [FieldOffset(10)] public ushort EntryCount;
        [FieldOffset(12)] public ushort LastFinished;
        [FieldOffset(14)] public ushort UsedIndex;
    }

    [StructLayout(LayoutKind.Explicit, Size = EntrySize)]
    private struct LogEntry
    {
        [FieldOffset(0)] public byte InFlight;
        [FieldOffset(6)] public ushort Next;
        [FieldOffset(8)] public ulong Counter;
    }
}
