using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

/// <summary>Gives lost writes back for as long as the check still fails, by Zeller and Hildebrandt's delta debugging. The cut stays where it is.</summary>
internal sealed class Shrinker(DiskRecord record, Cut cut, Func<CutState, Task<bool>> fails)
{
    private const int MaxParts = 1024;
    private const int MaxTriedAlone = 32;

    public async Task<CutState> ShrinkAsync(Loss[] losses)
    {
        if (await FailsAsync([]))
        {
            return new CutState(cut, []);
        }

        Loss[] first = Split(losses);
        losses = first;
        int before;
        do
        {
            before = CountOf(losses);
            losses = Split(await MinimiseAsync(losses));
        }
        while (before > MaxParts && CountOf(losses) < before);

        // Halving can settle on several losses where one that it dropped would do. A whole write is also easier to think about than a torn one.
        IEnumerable<Loss[]> simpler = losses.Length > 1 && first.Length <= MaxTriedAlone ? first.Select(loss => new[] { loss }) : [];
        losses = await FirstFailingAsync(simpler) ?? losses;
        Loss[] whole = [.. losses.Select(loss => new Loss(loss.First, loss.Last)).Distinct()];
        return new CutState(cut, Array.Exists(losses, loss => loss.IsTorn) && await FailsAsync(whole) ? whole : losses);
    }

    private async Task<Loss[]> MinimiseAsync(Loss[] losses)
    {
        for (int parts = 2; losses.Length > 1;)
        {
            Loss[][] chunks = [.. losses.Chunk(((losses.Length - 1) / parts) + 1)];
            if (await FirstFailingAsync(chunks) is { } chunk)
            {
                (losses, parts) = (chunk, 2);
            }
            else if (chunks.Length > 2 && await FirstFailingAsync(chunks.Select(given => losses.Except(given).ToArray())) is { } rest)
            {
                (losses, parts) = (rest, Math.Max(parts - 1, 2));
            }
            else if (chunks.Length == losses.Length)
            {
                break;
            }
            else
            {
                parts *= 2;
            }
        }
        return losses;
    }

    private async Task<Loss[]?> FirstFailingAsync(IEnumerable<Loss[]> candidates)
    {
        foreach (Loss[] candidate in candidates)
        {
            if (await FailsAsync(candidate))
            {
                return candidate;
            }
        }
        return null;
    }

    private Task<bool> FailsAsync(Loss[] losses) => fails(new CutState(cut, losses));

    private int CountOf(Loss[] losses) => new CutState(cut, losses).EachLoss(record).Count();

    /// <summary>Into single writes, or where those would be too many, into shorter runs.</summary>
    private Loss[] Split(Loss[] losses)
    {
        int length = ((CountOf(losses) - 1) / MaxParts) + 1;
        return [.. losses.SelectMany(loss => new CutState(cut, [loss]).EachLoss(record).Chunk(length)).Select(run => run[0] with { Last = run[^1].Last })];
    }
}
