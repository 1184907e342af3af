using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Files;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts;

/// <summary>Runs things on states, several at once if it can.</summary>
internal interface IStateChecker
{
    Task<CheckResult> CheckAsync(CutState state, byte[] printed, bool inNewGuest);

    /// <summary>Passes with the answers to a <see cref="Survey"/> as its output.</summary>
    Task<CheckResult> SurveyAsync(CutState state, byte[] questions);

    /// <summary>For a check that something left in the kernel has been seen to disturb.</summary>
    void StopReusingGuests();
}

/// <summary>
/// Tries the planned states of one record. Checks run ahead, but their results count in the plan's order, so the number of jobs
/// changes nothing. A failure becomes a finding once it is shrunk, and has been seen in a guest that ran nothing else.
/// </summary>
internal sealed class Search(PowerCutOptions options, History history, IStateChecker checker, Deadline deadline)
{
    private const int MaxShrinkTries = 200;

    /// <summary>A hang costs its whole timeout, so it counts as this many tries.</summary>
    private const int TriesOfHang = MaxShrinkTries / 3;

    private readonly ILogger _log = options.Machine.Logger;
    private readonly HashSet<ulong> _found = [];
    private Tally _tally = Tally.Empty;

    /// <summary>Hears of each state that has been tried.</summary>
    public Action<Tally>? Progress { get; init; }

    public async Task RequireSoundCheckAsync()
    {
        if (await CheckAsync(history.BeforeWorkload) is { Verdict: not Verdict.Passed } result)
        {
            string disk = options.FileSystems.Count > 0 ? "the disk mounted at /mnt" : "the disk unmounted";
            throw new MiniVmmException(
                $"This is a bad check, and no finding: on the disk as the set-up left it, before the workload had run, it {result.Predicate}. "
                + $"Make it pass there. It starts in another guest than the set-up's, with {disk} and nothing printed."
                + (result.LastLines() is { Length: > 0 } lines ? $" Its last lines:\n{lines}" : ""));
        }
    }

    /// <param name="start">Says how many moments there are, and whether the plan holds every state.</param>
    /// <param name="plan">The states.</param>
    /// <param name="keep">Takes each finding.</param>
    /// <param name="precondition">Runs beside the first checks, and must succeed before any of them counts.</param>
    public async Task<Tally> RunAsync(Tally start, IEnumerable<PlannedState> plan, Action<Finding> keep, Task? precondition = null)
    {
        _tally = start;
        SearchEnd end;
        try
        {
            end = await TryAllAsync(plan, keep, precondition ?? Task.CompletedTask);
        }
        catch (OperationCanceledException) when (deadline.HasPassed)
        {
            end = deadline.Cause;
        }

        bool triedAll = start.TriedAll && end == SearchEnd.Done;
        return _tally with { End = end, TriedAll = triedAll, MomentsTried = triedAll ? start.Moments : _tally.MomentsTried };
    }

    private async Task<SearchEnd> TryAllAsync(IEnumerable<PlannedState> plan, Action<Finding> keep, Task precondition)
    {
        // More than the jobs, so that none waits for a slow check ahead of it.
        int mostAhead = (2 * options.Jobs) - 1;
        Queue<(PlannedState Planned, Task<CheckResult> Check)> ahead = [];
        using IEnumerator<PlannedState> next = plan.GetEnumerator();
        bool hasNext = next.MoveNext();
        while (true)
        {
            for (; hasNext && ahead.Count < mostAhead && _tally.Tried + ahead.Count < options.States; hasNext = next.MoveNext())
            {
                ahead.Enqueue((next.Current, CheckAsync(next.Current.State)));
            }

            await precondition;
            if (!ahead.TryDequeue(out (PlannedState Planned, Task<CheckResult> Check) first))
            {
                return hasNext ? SearchEnd.States : SearchEnd.Done;
            }

            // A search that has tried nothing has no verdict, so time does not end it.
            await JudgeAsync(first.Planned, await first.Check.WaitAsync(_tally.Tried == 0 ? default : deadline.Token), keep);
            if (_found.Count == options.Findings && (hasNext || ahead.Count > 0))
            {
                return SearchEnd.Findings;
            }
            Progress?.Invoke(_tally);
        }
    }

    private async Task JudgeAsync(PlannedState planned, CheckResult first, Action<Finding> keep)
    {
        _tally = _tally with
        {
            Tried = _tally.Tried + 1,
            MomentsTried = planned.MomentsCovered,
            Digest = Fingerprints.Mix(_tally.Digest + planned.Fingerprint + 1),
        };
        if (first.Verdict == Verdict.Passed)
        {
            return;
        }

        _log.ShrinkingState(_tally.Tried);
        _tally = _tally with { Unconfirmed = 1 };
        CheckResult repeated = await ConfirmAsync(planned.State, first);
        _tally = _tally with { Unconfirmed = 0 };
        if (repeated.Verdict == Verdict.Passed)
        {
            string failure = $"  it {first.Predicate}\n{first.LastLines()}".TrimEnd();
            _log.FailureNotRepeated(_tally.Tried, failure);
            _tally = _tally with { NotRepeated = _tally.NotRepeated + 1 };
            checker.StopReusingGuests();
            return;
        }

        var finding = new Finding(planned.State, repeated, IsSmallest: false);
        try
        {
            finding = await ShrinkAsync(finding);
            if (!_found.Add(history.Fingerprint(finding.State)))
            {
                return;
            }
            finding = finding with { Files = await DiagnoseAsync(finding.State) };
        }
        catch (OperationCanceledException) when (options.Stop.IsCancellationRequested)
        {
            keep(finding);
            throw;
        }
        keep(finding);
    }

    private Task<CheckResult> CheckAsync(CutState state, bool inNewGuest = false) =>
        checker.CheckAsync(state, history.PrintedBefore(state.Cut), inNewGuest).WaitAsync(options.Stop);

    private async Task<CheckResult> ConfirmAsync(CutState state, CheckResult result) =>
        result.WasFirst ? result : await CheckAsync(state, inNewGuest: true);

    private async Task<Finding> ShrinkAsync(Finding whole)
    {
        Dictionary<ulong, CheckResult?> failures = new() { [history.Fingerprint(whole.State)] = whole.Result };
        int tries = 0;
        bool isSmallest = true;
        bool hasNames = Diagnosis.CanExplain(history, whole.State);
        async Task<bool> FailsAsync(CutState state)
        {
            // The files' names are worth more than a smaller state.
            bool losesNames = hasNames && !Diagnosis.CanExplain(history, state);
            if (losesNames || tries >= MaxShrinkTries || deadline.HasPassed)
            {
                isSmallest = false;
                return false;
            }
            ulong fingerprint = history.Fingerprint(state);
            if (!failures.TryGetValue(fingerprint, out CheckResult? failure))
            {
                CheckResult result = await CheckAsync(state);
                tries += result.Verdict == Verdict.Hung ? TriesOfHang : 1;
                failures[fingerprint] = failure = result.Verdict == Verdict.Passed ? null : result;
            }
            return failure is not null;
        }

        CutState smaller = await new Shrinker(history.Record, whole.State.Cut, FailsAsync).ShrinkAsync(whole.State.Losses);
        CheckResult confirmed = await ConfirmAsync(smaller, failures[history.Fingerprint(smaller)]!);
        return confirmed.Verdict == Verdict.Passed ? whole : new Finding(smaller, confirmed, isSmallest);
    }

    private async Task<FileLoss[]?> DiagnoseAsync(CutState state)
    {
        if (!Diagnosis.CanExplain(history, state))
        {
            return null;
        }

        var expected = new ExpectedFiles(history.Calls, state.Cut);
        var survey = new Survey(expected);
        CheckResult result = await checker.SurveyAsync(state, survey.Encode()).WaitAsync(options.Stop);
        return result.Verdict == Verdict.Passed && survey.Decode(result.Output) is { } answers
            ? new Diagnosis(history.Calls, state.Cut, expected, answers).Losses()
            : null;
    }
}
