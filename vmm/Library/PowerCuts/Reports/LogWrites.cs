using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using static MiniVmm.Devices.Virtio.BlockSpec;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>The record in the format of Linux's dm-log-writes: a header in the first sector, then a sector for each entry, followed by its data.</summary>
internal sealed class LogWrites(History history, Stream log)
{
    private const long Magic = 0x6a_7366_7773_6872, Version = 1;
    private const long FlushFlag = 1, FuaFlag = 2, DiscardFlag = 4, MarkFlag = 8;

    private readonly byte[] _buffer = new byte[64 << 10];
    private long _entries;

    /// <summary>The changes before this position are in the log.</summary>
    private int _logged;

    public static void Export(History history, string path, CancellationToken cancellation)
    {
        using ResultFile file = ResultFile.AtUsersPath(path);
        using var log = new BufferedStream(file, bufferSize: 1 << 20);

        // The header counts the entries, and the file may be a pipe.
        var trial = new LogWrites(history, Stream.Null);
        trial.WriteEntries(cancellation);
        var export = new LogWrites(history, log);
        export.WriteSector([Magic, Version, trial._entries, SectorSize], []);
        export.WriteEntries(cancellation);
        log.Flush();
        file.Commit();
    }

    /// <summary>
    /// As in the kernel's target, a write is logged only with the flush that covers it, and a mark at once. So a replay up to a mark
    /// gives what was durable then. A guest turns FUA into a write and a flush, so each flush has that flag too, for <c>--check fua</c>.
    /// </summary>
    private void WriteEntries(CancellationToken cancellation)
    {
        DiskRecord record = history.Record;
        for (int index = 0; index < record.Count; index++)
        {
            cancellation.ThrowIfCancellationRequested();
            if (index == history.Start)
            {
                WriteChangesBefore(index, cancellation);
                WriteMark("workload");
            }
            if (record[index] is { Kind: EntryKind.Flush } flush)
            {
                WriteChangesBefore(flush.IssuedAt, cancellation);
                WriteEntry(default, FlushFlag | FuaFlag, []);
            }
            else if (record[index].Kind == EntryKind.Mark)
            {
                WritePrinted(index);
            }
        }
        WriteChangesBefore(record.Count, cancellation);
        WriteMark("end");
    }

    private void WritePrinted(int mark)
    {
        byte[] printed = history.Printed.At(mark, mostBytes: (int)PrintedLog.MaxBytes);
        foreach (string line in Encoding.UTF8.GetString(printed).Split('\n', StringSplitOptions.RemoveEmptyEntries))
        {
            WriteMark(line);
        }
    }

    private void WriteChangesBefore(int position, CancellationToken cancellation)
    {
        for (; _logged < position; _logged++)
        {
            cancellation.ThrowIfCancellationRequested();
            if (history.Record[_logged] is { ChangesDisk: true, Sectors: > 0 } entry)
            {
                WriteEntry(entry, entry.Kind == EntryKind.Discard ? DiscardFlag : 0, []);
                WriteData(entry.Kind == EntryKind.Discard || log == Stream.Null ? default : entry);
            }
        }
    }

    private void WriteData(Entry entry)
    {
        for (int done = 0; done < entry.Sectors; done += _buffer.Length / SectorSize)
        {
            Span<byte> piece = _buffer.AsSpan(0, Math.Min(_buffer.Length, (entry.Sectors - done) * SectorSize));
            piece.Clear();
            history.Record.ReadData(entry.Data + done, entry.Kind == EntryKind.Write ? piece : []);
            log.Write(piece);
        }
    }

    private void WriteMark(string name)
    {
        const int Room = SectorSize - (4 * sizeof(long)) - 1;
        byte[] bytes = Encoding.UTF8.GetBytes(name);
        WriteEntry(default, MarkFlag, bytes.AsSpan(0, Math.Min(bytes.Length, Room)));
    }

    private void WriteEntry(Entry entry, long flags, ReadOnlySpan<byte> name)
    {
        WriteSector([entry.Sector, entry.Sectors, flags, name.Length], name);
        _entries++;
    }

    private void WriteSector(ReadOnlySpan<long> fields, ReadOnlySpan<byte> rest)
    {
        Span<byte> sector = _buffer.AsSpan(0, SectorSize);
        sector.Clear();
        MemoryMarshal.AsBytes(fields).CopyTo(sector);
        rest.CopyTo(sector[(fields.Length * sizeof(long))..]);
        log.Write(sector);
    }
}
