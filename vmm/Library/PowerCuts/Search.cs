using System.Diagnostics;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts;

/// <summary>Tries the planned states. A failure becomes a finding once it is shrunk, and has been seen in a guest that ran nothing else.</summary>
internal sealed class Search(PowerCutOptions options, History history, Checker checker)
{
    private const int MaxShrinkTries = 200;

    /// <summary>A hang costs its whole timeout, so it counts as this many tries.</summary>
    private const int TriesOfHang = MaxShrinkTries / 3;

    private static readonly TimeSpan ProgressInterval = TimeSpan.FromSeconds(5);

    private readonly ILogger _log = options.Machine.Logger;

    public Tally Tally { get; private set; } = new(0, 0);

    public async IAsyncEnumerable<Finding> FindAsync()
    {
        using var cuts = new CutList(history.Record, CutList.Find(history.Record, history.Start));
        var planner = new StatePlanner(history.Record, cuts, history.BlockSectors, options.Seed);
        Tally = new Tally(cuts.Count, planner.PossibleLog2);
        (int writes, int flushes) = (history.Workload.Count(entry => entry.ChangesDisk), history.Workload.Count(entry => entry.Kind == EntryKind.Flush));
        _log.RecordedWorkload(writes, flushes, cuts.Count);
        await RequireSoundCheckAsync();

        HashSet<ulong> found = [];
        long shown = Stopwatch.GetTimestamp();
        foreach (CutState state in planner.Distinct(history.Fingerprint))
        {
            if (Tally.Tried == options.States || found.Count == options.Findings)
            {
                yield break;
            }
            Tally = Tally with { Tried = Tally.Tried + 1, Digest = Fingerprints.Mix(Tally.Digest + history.Fingerprint(state) + 1) };
            if (await TryAsync(state) is { } finding && found.Add(history.Fingerprint(finding.State)))
            {
                yield return finding;
            }
            if (Stopwatch.GetElapsedTime(shown) > ProgressInterval)
            {
                shown = Stopwatch.GetTimestamp();
                _log.CheckedStates(Tally.Tried, options.States);
            }
        }
        Tally = Tally with { TriedAll = planner.IsExhaustive };
    }

    private async Task RequireSoundCheckAsync()
    {
        if (await checker.CheckAsync(history.BeforeWorkload) is { Verdict: not Verdict.Passed } result)
        {
            throw new MiniVmmException(
                $"This is a bad check, and no finding: on the disk as the set-up left it, before the workload had run, it {result.Predicate}. "
                + "Make it pass there. It starts in another guest than the set-up's, with the disk unmounted and nothing printed."
                + (result.LastLines() is { Length: > 0 } lines ? $" Its last lines:\n{lines}" : ""));
        }
    }

    private async Task<Finding?> TryAsync(CutState state)
    {
        CheckResult first = await checker.CheckAsync(state);
        if (first.Verdict == Verdict.Passed)
        {
            return null;
        }

        _log.ShrinkingState(Tally.Tried);
        CheckResult repeated = await ConfirmAsync(state, first);
        if (repeated.Verdict != Verdict.Passed)
        {
            return await ShrinkAsync(new Finding(state, repeated, IsSmallest: false));
        }

        string failure = $"  it {first.Predicate}\n{first.LastLines()}".TrimEnd();
        _log.FailureNotRepeated(Tally.Tried, failure);
        Tally = Tally with { NotRepeated = Tally.NotRepeated + 1 };
        checker.NeverReusesGuests = true;
        return null;
    }

    private async Task<CheckResult> ConfirmAsync(CutState state, CheckResult result) => result.WasFirst ? result : await checker.CheckAsync(state, inNewGuest: true);

    private async Task<Finding> ShrinkAsync(Finding whole)
    {
        Dictionary<ulong, CheckResult?> failures = new() { [history.Fingerprint(whole.State)] = whole.Result };
        int tries = 0;
        bool ranOut = false;
        async Task<bool> FailsAsync(CutState state)
        {
            if (ranOut |= tries >= MaxShrinkTries)
            {
                return false;
            }
            ulong fingerprint = history.Fingerprint(state);
            if (!failures.TryGetValue(fingerprint, out CheckResult? failure))
            {
                CheckResult result = await checker.CheckAsync(state);
                tries += result.Verdict == Verdict.Hung ? TriesOfHang : 1;
                failures[fingerprint] = failure = result.Verdict == Verdict.Passed ? null : result;
            }
            return failure is not null;
        }

        CutState smaller = await new Shrinker(history.Record, whole.State.Cut, FailsAsync).ShrinkAsync(whole.State.Losses);
        CheckResult confirmed = await ConfirmAsync(smaller, failures[history.Fingerprint(smaller)]!);
        return confirmed.Verdict == Verdict.Passed ? whole : new Finding(smaller, confirmed, IsSmallest: !ranOut);
    }
}
