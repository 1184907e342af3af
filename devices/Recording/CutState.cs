namespace MiniVmm.Devices.Recording;

/// <summary>A moment at which the power can go.</summary>
/// <param name="Position">The entries before it had completed.</param>
/// <param name="Durable">The entries before this were on stable storage.</param>
/// <param name="End">No entry from here on had been issued.</param>
internal readonly record struct Cut(int Position, int Durable, int End)
{
    /// <summary>A moment at which all that had completed was durable.</summary>
    public static Cut Settled(int position) => new(position, position, position);

    /// <summary>Whether this entry, from before <see cref="End"/>, is a change that the disk had been given by then.</summary>
    public bool Includes(Entry entry) => entry.ChangesDisk && entry.IssuedAt <= Position;
}

/// <summary>The entries from <paramref name="First"/> to <paramref name="Last"/> did not reach the disk, or of one entry some sectors did not.</summary>
internal readonly record struct Loss(int First, int Last, int Skip = 0, int Sectors = int.MaxValue)
{
    public bool IsTorn => Sectors != int.MaxValue;
}

/// <summary>What a disk holds after a cut: the image, and in order every change that had been issued, but for the losses. Those are in order too.</summary>
internal sealed record CutState(Cut Cut, Loss[] Losses)
{
    /// <summary>Enters the changes from the entry <paramref name="first"/> on.</summary>
    public void MapInto(SectorMap map, DiskRecord record, int first = 0)
    {
        map.Clear();
        int next = 0;
        for (int index = first; index < Cut.End; index++)
        {
            Entry entry = record[index];
            while (next < Losses.Length && Losses[next].Last < index)
            {
                next++;
            }
            if (!Cut.Includes(entry))
            {
                continue;
            }
            int kept = 0;
            for (int each = next; each < Losses.Length && Losses[each].First <= index; each++)
            {
                Keep(map, entry, kept, Losses[each].Skip);
                kept = Losses[each].IsTorn ? Losses[each].Skip + Losses[each].Sectors : entry.Sectors;
            }
            Keep(map, entry, kept, entry.Sectors);
        }
    }

    /// <summary>Each lost change by itself. A torn one comes once for each stretch that it lost.</summary>
    public IEnumerable<Loss> EachLoss(DiskRecord record) =>
        from loss in Losses
        from index in Enumerable.Range(loss.First, loss.Last - loss.First + 1)
        where Cut.Includes(record[index])
        select loss with { First = index, Last = index };

    private static void Keep(SectorMap map, Entry entry, int from, int to) =>
        map.Set(new SectorRun(entry.Sector + from, to - from, entry.Kind == EntryKind.Write ? Origin.Record : Origin.Zeros, entry.Data + from));
}
