using System.Runtime.InteropServices;
using MiniVmm.Devices.Recording;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.PowerCuts.Model;

/// <summary>
/// Tells equal states without reading them. A state's number is the sum, over its sectors, of how each one's hash differs from that at the start.
/// Running sums for the record's data are kept in a file, so a run of any length costs two look-ups.
/// </summary>
internal sealed class Fingerprints : IDisposable
{
    private readonly DiskRecord _record;
    private readonly int _start;
    private readonly long _sectors;
    private readonly SectorMap _map;
    private readonly CachedFile _sums;

    public Fingerprints(DiskRecord record, int start, StateImage image, CancellationToken cancellation)
    {
        (_record, _start, _sectors) = (record, start, image.Size / BlockSpec.SectorSize);
        string path = Path.Join(record.Folder, "sums");
        image.Load(new CutState(Cut.Settled(start), []));
        WriteSums(path, image, cancellation);
        _sums = new CachedFile(path, cacheBytes: 1 << 20);
        _map = new SectorMap(_sectors);
    }

    /// <summary>The finaliser of SplitMix64.</summary>
    public static ulong Mix(ulong value)
    {
        value = (value ^ (value >> 30)) * 0xBF58_476D_1CE4_E5B9;
        value = (value ^ (value >> 27)) * 0x94D0_49BB_1331_11EB;
        return value ^ (value >> 31);
    }

    public ulong Of(CutState state)
    {
        state.MapInto(_map, _record, _start);
        ulong sum = 0;
        for (long sector = 0; sector < _sectors;)
        {
            SectorRun run = _map.RunAt(sector, _sectors);
            sector += run.Sectors;
            sum += run.Origin switch
            {
                Origin.Record => _sums.At<ulong>(run.Data + run.Sectors) - _sums.At<ulong>(run.Data),

                // A discard can span terabytes, so it counts as content of its own, whatever was there.
                Origin.Zeros => Mix((ulong)sector) - Mix((ulong)run.Sector),
                _ => 0,
            };
        }
        return sum;
    }

    public void Dispose()
    {
        _map.Dispose();
        _sums.Dispose();
    }

    private static ulong Hash(long sector, ReadOnlySpan<byte> content)
    {
        ulong hash = Mix(~(ulong)sector);
        foreach (ulong word in MemoryMarshal.Cast<byte, ulong>(content))
        {
            hash = Mix(hash + word);
        }
        return hash;
    }

    /// <summary>Each write's sums begin where its predecessor's in the data end, so they are made in the order of issue.</summary>
    private void WriteSums(string path, StateImage atStart, CancellationToken cancellation)
    {
        const int Batch = 128;
        byte[] before = new byte[Batch * BlockSpec.SectorSize], after = new byte[before.Length];
        using var sums = new AppendedFile(path);
        ulong sum = 0;
        sums.Append(sum);
        foreach (Entry write in WritesAsIssued())
        {
            cancellation.ThrowIfCancellationRequested();
            while (sums.Length / sizeof(ulong) <= write.Data)
            {
                sums.Append(sum);
            }
            for (int done = 0; done < write.Sectors; done += Batch)
            {
                int bytes = Math.Min(Batch, write.Sectors - done) * BlockSpec.SectorSize;
                atStart.Read((write.Sector + done) * BlockSpec.SectorSize, before.AsSpan(0, bytes));
                _record.ReadData(write.Data + done, after.AsSpan(0, bytes));
                for (int at = 0; at < bytes; at += BlockSpec.SectorSize)
                {
                    long sector = write.Sector + done + (at / BlockSpec.SectorSize);
                    sums.Append(sum += Hash(sector, after.AsSpan(at, BlockSpec.SectorSize)) - Hash(sector, before.AsSpan(at, BlockSpec.SectorSize)));
                }
            }
        }
        sums.Flush();
    }

    /// <summary>The workload's writes. Each waits until those with earlier data have come, or can no longer come.</summary>
    private IEnumerable<Entry> WritesAsIssued()
    {
        var waiting = new PriorityQueue<int, long>();
        long expected = 0;
        for (int index = 0; index < _record.Count; index++)
        {
            Entry entry = _record[index];
            if (entry is { Kind: EntryKind.Write, Sectors: > 0 })
            {
                waiting.Enqueue(index, entry.Data);
            }
            while (waiting.TryPeek(out int next, out long data) && (data == expected || entry.InFlight == 0 || index == _record.Count - 1))
            {
                Entry write = _record[waiting.Dequeue()];
                expected = data + write.Sectors;
                if (next >= _start)
                {
                    yield return write;
                }
            }
        }
    }
}
