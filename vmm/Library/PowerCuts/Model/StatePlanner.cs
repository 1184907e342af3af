using System.Numerics;
using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

/// <summary>Once this state and those before it have been checked, so have <paramref name="MomentsCovered"/> moments.</summary>
internal sealed record PlannedState(CutState State, ulong Fingerprint, int MomentsCovered);

/// <summary>Chooses the states to try, the likeliest losses first. The record and the seed decide them, and nothing else.</summary>
internal sealed class StatePlanner
{
    private const int ExhaustibleLog2 = 16;
    private const int MaxRepeats = 2000;
    private const int MaxGroups = 64;

    private readonly DiskRecord _record;
    private readonly CutList _cuts;
    private readonly int _block;
    private readonly int _seed;

    /// <summary>A write tears only where the disk's blocks of <paramref name="blockSectors"/> meet.</summary>
    public StatePlanner(DiskRecord record, CutList cuts, int blockSectors, int seed)
    {
        (_record, _cuts, _block, _seed) = (record, cuts, blockSectors, seed);
        PossibleLog2 = CountPossible();
    }

    /// <summary>How many ways there are to cut and to lose, as a power of two. Many of them may leave equal states.</summary>
    public double PossibleLog2 { get; }

    /// <summary>Whether <see cref="Plan"/> ends only when it has given every state.</summary>
    public bool IsExhaustive => PossibleLog2 <= ExhaustibleLog2;

    /// <summary>Different states. Each moment has one before any has a second, and those just after a print come first.</summary>
    public IEnumerable<PlannedState> Plan(Func<CutState, ulong> fingerprint)
    {
        HashSet<ulong> seen = [];
        int covered = 0;
        foreach (PlannedState first in OneForEach(Scattered(FollowsPrint).Concat(Scattered(index => !FollowsPrint(index))), fingerprint, seen))
        {
            covered = first.MomentsCovered;
            yield return first;
        }

        ulong latest = 0;
        bool IsNew(CutState state)
        {
            latest = fingerprint(state);
            return seen.Add(latest);
        }

        foreach (CutState state in TakeTurns(IsNew).Concat(IsExhaustive ? Every().Where(IsNew) : []))
        {
            yield return new PlannedState(state, latest, covered);
        }
    }

    /// <summary>
    /// For cuts that follow a failed request. The next print may claim what a later flush goes on to save, and the last
    /// moment shows what was lost for good.
    /// </summary>
    public IEnumerable<PlannedState> PlanAfterFailure(Func<CutState, ulong> fingerprint)
    {
        IEnumerable<int> moments = Enumerable.Range(0, _cuts.Count).Where(FollowsPrint).Take(1).Append(_cuts.Count - 1).Distinct();
        return OneForEach(moments.Select(index => _cuts[index]), fingerprint, seen: []);
    }

    /// <summary>Loses all that no flush has covered. A moment that leaves the same state as an earlier one needs no check of its own.</summary>
    private static IEnumerable<PlannedState> OneForEach(IEnumerable<Cut> moments, Func<CutState, ulong> fingerprint, HashSet<ulong> seen)
    {
        PlannedState? held = null;
        int covered = 0;
        foreach (Cut cut in moments.TakeWhile(_ => covered - (held?.MomentsCovered ?? 0) < MaxRepeats))
        {
            CutState state = Losing(cut, new Loss(cut.Durable, cut.End - 1));
            ulong number = fingerprint(state);
            if (seen.Add(number))
            {
                if (held is not null)
                {
                    yield return held with { MomentsCovered = covered };
                }
                held = new PlannedState(state, number, covered);
            }
            covered++;
        }
        if (held is not null)
        {
            yield return held with { MomentsCovered = covered };
        }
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
        using IEnumerator<CutState> none = Kind(Cuts(salt: 2).Select(cut => Losing(cut))),
            one = Kind(EachPending(salt: 3).Select(at => Losing(at.Cut, new Loss(at.Index, at.Index)))),
            allButOne = Kind(EachPending(salt: 4).Select(at => Losing(at.Cut, new Loss(at.Cut.Durable, at.Index - 1), new Loss(at.Index + 1, at.Cut.End - 1)))),
            latest = Kind(EachPending(salt: 5).Select(at => Losing(at.Cut, new Loss(at.Index, at.Cut.End - 1)))),
            torn = Kind(EachPending(salt: 6).Where(at => BlocksOf(at.Index) > 1).Select(at => Losing(at.Cut, TearOnce(at.Index, random)))),
            sampled = Kind(IsExhaustive ? [] : Samples(random));

        IEnumerator<CutState>[] round = [one, none, allButOne, latest, one, torn, sampled, sampled];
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

    private IEnumerable<Cut> Scattered(Func<int, bool> isWanted)
    {
        int[] wanted = [.. Enumerable.Range(0, _cuts.Count).Where(isWanted)];
        return Enumerable.Range(0, wanted.Length).Select(turn => _cuts[wanted[Scatter(turn, wanted.Length, (_seed * 8) + 1)]]);
    }

    /// <summary>The cut before it is the one that comes just before a print.</summary>
    private bool FollowsPrint(int index) => index > 0 && _record[_cuts[index - 1].Position].Kind == EntryKind.Mark;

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
        int edge = random.Next(1, BlocksOf(index));
        return random.Next(2) == 0 ? LoseBlocks(index, edge, BlocksOf(index) - edge) : LoseBlocks(index, 0, edge);
    }

    /// <summary>A write may begin or end inside a block.</summary>
    private Loss LoseBlocks(int index, int first, int count)
    {
        Entry write = _record[index];
        int Edge(int block) => (int)Math.Clamp(((long)block * _block) - (write.Sector % _block), 0, write.Sectors);
        return new Loss(index, index, Edge(first), Edge(first + count) - Edge(first));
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
                    losses.AddRange(Groups(BlocksOf(first)).Where(_ => random.Next(2) == 0).Select(lost => LoseBlocks(first, lost.From, lost.Count)));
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
        select BlocksOf(index) == 1 ? new Loss(index, index) : LoseBlocks(index, block, 1);

    private int BlocksOf(int index) =>
        _record[index] is { ChangesDisk: true, Sectors: > 0 } entry ? (int)(((entry.Sector % _block) + entry.Sectors + _block - 1) / _block) : 0;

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
            log2 = Tally.SumOfLog2(log2, blocks);
        }
        return log2;
    }
}
