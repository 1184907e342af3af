using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

/// <summary>The cuts of a record that are worth trying, in a file beside it.</summary>
internal sealed class CutList : IDisposable
{
    private readonly CachedFile _file;

    public CutList(DiskRecord record, IEnumerable<Cut> cuts)
    {
        string path = Path.Join(record.Folder, "cuts");
        using (var list = new AppendedFile(path))
        {
            foreach (Cut cut in cuts)
            {
                list.Append(cut);
            }
            list.Flush();
        }
        _file = new CachedFile(path);
        Count = _file.CountOf<Cut>();
    }

    public int Count { get; }

    public Cut this[int index] => _file.At<Cut>(index);

    /// <summary>
    /// The model. All before <paramref name="start"/> is durable, and later whatever had completed before a completed flush was issued.
    /// Time only adds states until such a flush completes or something is printed, so a cut just before each of those stands for all.
    /// </summary>
    public static IEnumerable<Cut> Find(DiskRecord record, int start, PrintedLog printed)
    {
        int durable = start;
        for (int position = start; position < record.Count; position++)
        {
            Entry entry = record[position];
            bool settles = entry.Kind == EntryKind.Flush && HasChange(record, durable, entry.IssuedAt);
            if (settles || (entry.Kind == EntryKind.Mark && printed.HasAt(position)))
            {
                yield return new Cut(position, durable, EndOfIssued(record, position));
            }
            durable = entry.Kind == EntryKind.Flush ? Math.Max(durable, entry.IssuedAt) : durable;
        }
        yield return new Cut(record.Count, durable, record.Count);
    }

    public void Dispose() => _file.Dispose();

    private static bool HasChange(DiskRecord record, int from, int to) => Enumerable.Range(from, Math.Max(to - from, 0)).Any(index => record[index].ChangesDisk);

    private static int EndOfIssued(DiskRecord record, int position)
    {
        int end = position;
        for (int index = position + 1, awaited = record[position].InFlight; awaited > 0 && index < record.Count; index++)
        {
            if (record[index].IssuedAt <= position)
            {
                (end, awaited) = (index + 1, awaited - 1);
            }
        }
        return end;
    }
}
