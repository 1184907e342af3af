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
    private const long FlushFlag = 1, DiscardFlag = 4, MarkFlag = 8;

    private readonly byte[] _buffer = new byte[64 << 10];
    private long _entries;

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

    /// <summary>In this format a flush covers all before it, so each goes where it was issued.</summary>
    private void WriteEntries(CancellationToken cancellation)
    {
        DiskRecord record = history.Record;
        using IEnumerator<int> flushes = FlushPlaces(record).GetEnumerator();
        bool hasFlush = flushes.MoveNext();
        for (int index = 0; index < record.Count; index++)
        {
            cancellation.ThrowIfCancellationRequested();
            for (; hasFlush && flushes.Current <= index; hasFlush = flushes.MoveNext())
            {
                WriteEntry(default, FlushFlag, []);
            }
            if (index == history.Start)
            {
                WriteMark("workload");
            }
            Write(record[index], index);
        }
        WriteMark("end");
    }

    /// <summary>A flush that was issued before one that completed earlier adds nothing, and is left out.</summary>
    private static IEnumerable<int> FlushPlaces(DiskRecord record)
    {
        for (int index = 0, latest = 0; index < record.Count; index++)
        {
            if (record[index] is { Kind: EntryKind.Flush } flush && flush.IssuedAt >= latest)
            {
                yield return latest = flush.IssuedAt;
            }
        }
    }

    private void Write(Entry entry, int index)
    {
        if (entry.Kind == EntryKind.Mark)
        {
            int start = history.Printed.BytesBefore(index), end = history.Printed.BytesBefore(index + 1);
            foreach (string line in Encoding.UTF8.GetString(history.Printed.Read(start, end)).Split('\n', StringSplitOptions.RemoveEmptyEntries))
            {
                WriteMark(line);
            }
        }
        else if (entry is { ChangesDisk: true, Sectors: > 0 })
        {
            WriteEntry(entry, entry.Kind == EntryKind.Discard ? DiscardFlag : 0, []);
            WriteData(entry.Kind == EntryKind.Discard || log == Stream.Null ? default : entry);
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
