using System.Numerics;
using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

/// <summary>Chooses the states to try, the likeliest losses first. The record and the seed decide them, and nothing else.</summary>
internal sealed class StatePlanner
{
    private const int ExhaustibleLog2 = 16;
    private const int HeadStart = 16;
    private const int MaxRepeats = 2000;
    private const int MaxGroups = 64;

    private readonly DiskRecord _record;
    private readonly CutList _cuts;
    private readonly int _block;
    private readonly int _seed;

    /// <summary>A write tears only between blocks of <paramref name="blockSectors"/>.</summary>
    public StatePlanner(DiskRecord record, CutList cuts, int blockSectors, int seed)
    {
        (_record, _cuts, _block, _seed) = (record, cuts, blockSectors, seed);
        PossibleLog2 = CountPossible();
    }

    /// <summary>How many ways there are to cut and to lose, as a power of two. Many of them may leave equal states.</summary>
    public double PossibleLog2 { get; }

    /// <summary>Whether <see cref="Distinct"/> ends only when it has given every state.</summary>
    public bool IsExhaustive => PossibleLog2 <= ExhaustibleLog2;

    public IEnumerable<CutState> Distinct(Func<CutState, ulong> fingerprint)
    {
        HashSet<ulong> seen = [];
        bool IsNew(CutState state) => seen.Add(fingerprint(state));
        return TakeTurns(IsNew).Concat(IsExhaustive ? Every().Where(IsNew) : []);
    }

    /// <summary>Every number below <paramref name="count"/> has a turn, and those of any few turns lie far apart.</summary>
    private static int Scatter(int turn, int count, int salt)
    {
        const double GoldenSection = 0.618;
        long step = (long)(count * GoldenSection) + 1;
        while (BigInteger.GreatestCommonDivisor(step, count) != 1)
        {
            step++;
        }
        return (int)(((turn * step) + (long)(Fingerprints.Mix((ulong)salt) % (ulong)count)) % count);
    }

    private static CutState Losing(Cut cut, params IEnumerable<Loss> losses) => new(cut, [.. losses.Where(loss => loss.First <= loss.Last)]);

    /// <summary>Parts <paramref name="count"/> things into a few groups.</summary>
    private static IEnumerable<(int From, int Count)> Groups(int count)
    {
        int groups = Math.Min(count, MaxGroups);
        int Edge(int group) => (int)((long)count * group / groups);
        return Enumerable.Range(0, groups).Select(group => (Edge(group), Edge(group + 1) - Edge(group)));
    }

    private static IEnumerable<CutState> NewOnes(IEnumerable<CutState> states, Func<CutState, bool> isNew)
    {
        int repeats = 0;
        foreach (CutState state in states.TakeWhile(_ => repeats < MaxRepeats))
        {
            repeats = isNew(state) ? 0 : repeats + 1;
            if (repeats == 0)
            {
                yield return state;
            }
        }
    }

    // With many cuts, one kind of loss alone would use up all the states. So the kinds take turns, and the likelier have more.
    private IEnumerable<CutState> TakeTurns(Func<CutState, bool> isNew)
    {
        var random = new Random(_seed);
        IEnumerator<CutState> Kind(IEnumerable<CutState> states) => NewOnes(states, isNew).GetEnumerator();
        using IEnumerator<CutState> all = Kind(Cuts(salt: 1).Select(cut => Losing(cut, new Loss(cut.Durable, cut.End - 1)))),
            none = Kind(Cuts(salt: 2).Select(cut => Losing(cut))),
            one = Kind(EachPending(salt: 3).Select(at => Losing(at.Cut, new Loss(at.Index, at.Index)))),
            allButOne = Kind(EachPending(salt: 4).Select(at => Losing(at.Cut, new Loss(at.Cut.Durable, at.Index - 1), new Loss(at.Index + 1, at.Cut.End - 1)))),
            latest = Kind(EachPending(salt: 5).Select(at => Losing(at.Cut, new Loss(at.Index, at.Cut.End - 1)))),
            torn = Kind(EachPending(salt: 6).Where(at => BlocksOf(at.Index) > 1).Select(at => Losing(at.Cut, TearOnce(at.Index, random)))),
            sampled = Kind(IsExhaustive ? [] : Samples(random));

        for (int taken = 0; taken < HeadStart && all.MoveNext(); taken++)
        {
            yield return all.Current;
        }
        IEnumerator<CutState>[] round = [one, all, none, allButOne, latest, one, all, torn, sampled, sampled];
        for (bool any = true; any;)
        {
            any = false;
            foreach (IEnumerator<CutState> kind in round.Where(kind => kind.MoveNext()))
            {
                any = true;
                yield return kind.Current;
            }
        }
    }

    private IEnumerable<Cut> Cuts(int salt) => Enumerable.Range(0, _cuts.Count).Select(turn => _cuts[Scatter(turn, _cuts.Count, (_seed * 8) + salt)]);

    /// <summary>Each change that could be lost at each cut: one from every cut, then a second, and so on.</summary>
    private IEnumerable<(Cut Cut, int Index)> EachPending(int salt)
    {
        for (int pass = 0, longest = 1; pass < longest; pass++)
        {
            foreach (Cut cut in Cuts(salt).Where(cut => pass < cut.End - cut.Durable))
            {
                longest = Math.Max(longest, cut.End - cut.Durable);
                int index = cut.Durable + Scatter(pass, cut.End - cut.Durable, (_seed * 8) + salt + cut.Position);
                if (cut.Includes(_record[index]))
                {
                    yield return (cut, index);
                }
            }
        }
    }

    private Loss TearOnce(int index, Random random)
    {
        int edge = random.Next(1, BlocksOf(index)) * _block;
        return random.Next(2) == 0 ? new Loss(index, index, edge, _record[index].Sectors - edge) : new Loss(index, index, 0, edge);
    }

    /// <summary>As a disk that has got part of the way: it has all up to some point, some of what follows, and none of the rest.</summary>
    private IEnumerable<CutState> Samples(Random random)
    {
        while (true)
        {
            Cut cut = _cuts[random.Next(_cuts.Count)];
            int reached = random.Next(2) == 0 ? cut.End : random.Next(cut.Durable, cut.End + 1);
            int span = Math.Min((int)Math.Pow(2.0 * (reached - cut.Durable), random.NextDouble()) + 1, reached - cut.Durable);
            double chance = random.NextDouble();
            List<Loss> losses = [];
            foreach ((int from, int count) in Groups(span))
            {
                int first = reached - span + from;
                if (random.NextDouble() < chance)
                {
                    losses.Add(new Loss(first, first + count - 1));
                }
                else if (random.Next(8) == 0 && cut.Includes(_record[first]) && BlocksOf(first) > 1)
                {
                    losses.AddRange(Groups(BlocksOf(first)).Where(_ => random.Next(2) == 0).Select(lost => new Loss(first, first, lost.From * _block, lost.Count * _block)));
                }
            }
            yield return Losing(cut, [.. losses, new Loss(reached, cut.End - 1)]);
        }
    }

    private IEnumerable<CutState> Every() =>
        from cut in Cuts(salt: 7)
        let blocks = BlocksAtRisk(cut).ToArray()
        from turn in Enumerable.Range(0, 1 << blocks.Length)
        let lost = Scatter(turn, 1 << blocks.Length, _seed)
        select Losing(cut, blocks.Where((_, bit) => (lost & (1 << bit)) != 0));

    private IEnumerable<Loss> BlocksAtRisk(Cut cut) =>
        from index in Enumerable.Range(cut.Durable, cut.End - cut.Durable)
        where cut.Includes(_record[index])
        from block in Enumerable.Range(0, BlocksOf(index))
        select BlocksOf(index) == 1 ? new Loss(index, index) : new Loss(index, index, block * _block, _block);

    private int BlocksOf(int index) => _record[index] is { ChangesDisk: true } entry ? entry.Sectors / _block : 0;

    private double CountPossible()
    {
        double log2 = double.NegativeInfinity;
        long completedBlocks = 0;
        for (int number = 0, durable = 0, position = 0; number < _cuts.Count; number++)
        {
            Cut cut = _cuts[number];
            for (; position < cut.Position; position++)
            {
                completedBlocks += BlocksOf(position);
            }
            for (; durable < cut.Durable; durable++)
            {
                completedBlocks -= BlocksOf(durable);
            }
            long blocks = completedBlocks + Enumerable.Range(position, cut.End - position).Where(index => cut.Includes(_record[index])).Sum(index => (long)BlocksOf(index));
            log2 = Math.Max(log2, blocks) + Math.Log2(1 + Math.Pow(2, -Math.Abs(log2 - blocks)));
        }
        return log2;
    }
}
