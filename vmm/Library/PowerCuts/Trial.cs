using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.PowerCuts.Reports;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>The test on one disk, from the first run of the workload to a verdict.</summary>
/// <param name="rig">The disk and its guests.</param>
/// <param name="keep">Stores a finding while its record is still there, and gives it a number.</param>
/// <param name="cancellation">Also comes when the test is stopped.</param>
internal sealed class Trial(Rig rig, Func<Story, History, Story> keep, CancellationToken cancellation)
{
    private readonly PowerCutOptions _options = rig.Options;
    private readonly ILogger _log = rig.Machine.Logger;
    private readonly List<Story> _findings = [];

    private string FailedKind => _options.FailEach == DiskFaultKind.FlushError ? "flush" : "write";

    public async Task<Outcome> RunAsync()
    {
        using RecordedRun recording = await WorkloadRun.RecordAsync(rig, failure: null, cancellation);
        History history = recording.History;
        var counts = RecordCounts.Of(history);
        if (counts.Writes == 0)
        {
            string remedy = rig.FileSystem is null ? "Mount that disk in --setup, and have the workload write there" : "Have it write in /mnt";
            throw new MiniVmmException($"The workload wrote nothing to /dev/{rig.DiskName}, so a power cut could lose nothing. {remedy}.");
        }
        if (history.Calls.WhyCutShort is { } why)
        {
            string reason = PrintableText.Of(why);
            _log.CallsCutShort(reason);
        }
        if (_options.LogWritesFile is { } log)
        {
            LogWrites.Export(history, log, cancellation);
        }

        using var deadline = new Deadline(_options);
        Tally tally = _options.FailEach is null ? await CutEverywhereAsync(recording, counts, deadline) : await FailEachAsync(recording, deadline);
        return new Outcome(rig.FileSystem, tally, _findings) { Counts = counts, Timeline = Timeline.OfPass(history) };
    }

    private async Task<Tally> CutEverywhereAsync(RecordedRun recording, RecordCounts counts, Deadline deadline)
    {
        History history = recording.History;
        using var cuts = new CutList(history.Record, history.FindCuts());
        var planner = new StatePlanner(history.Record, cuts, history.TearSectors, _options.Seed);
        _log.RecordedWorkload(counts.Writes, counts.Flushes, cuts.Count);

        int most = (int)Math.Min(_options.States, Math.Round(Math.Pow(2, planner.PossibleLog2)));
        void ShowProgress(Tally tally)
        {
            if (deadline.EstimateIfDue(tally.Tried, most) is { } estimate)
            {
                _log.CheckedStates(tally.Tried, most, tally.MomentsTried, tally.Moments, estimate);
            }
        }

        await using var checkers = new CheckerPool(rig, recording, _options.Jobs, cancellation);
        var search = new Search(_options, history, checkers, deadline) { Progress = ShowProgress };
        return await search.RunAsync(
            new Tally(cuts.Count, planner.PossibleLog2) { TriedAll = planner.IsExhaustive },
            planner.Plan(history.Fingerprint),
            finding => Keep(finding, history, failure: null),
            precondition: search.RequireSoundCheckAsync());
    }

    private async Task<Tally> FailEachAsync(RecordedRun sound, Deadline deadline)
    {
        int failures = sound.History.BeforeExit.Count(entry => _options.FailEach == DiskFaultKind.FlushError ? entry.Kind == EntryKind.Flush : entry.ChangesDisk);
        if (failures == 0)
        {
            throw new MiniVmmException(
                $"The workload had sent the disk no {FailedKind} when it ended, so there is none to fail. It does not sync: test it without --fail-each.");
        }

        _log.FailingEach(FailedKind, failures);
        await using (var checker = new CheckerPool(rig, sound, jobs: 1, cancellation))
        {
            await new Search(_options, sound.History, checker, deadline).RequireSoundCheckAsync();
        }

        Tally tally = Tally.Empty with { Failures = failures, TriedAll = false };
        using var abandoned = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        Queue<Task<FailedRun>> ahead = [];
        try
        {
            for (int done = 0; done < failures && tally.End == SearchEnd.Done; done++)
            {
                while (ahead.Count < _options.Jobs && done + ahead.Count < failures)
                {
                    var failure = new Failure(FailedKind, Number: done + ahead.Count + 1, failures, sound.Took);
                    ahead.Enqueue(Task.Run(() => RunWithAsync(failure, deadline, abandoned.Token)));
                }

                FailedRun run = await ahead.Peek().WaitAsync(done == 0 ? _options.Stop : deadline.Token);
                _ = ahead.Dequeue();
                tally = Count(run, tally, isLast: done + 1 == failures);
                if (deadline.EstimateIfDue(done + 1, failures) is { } estimate)
                {
                    _log.FailedSoFar(FailedKind, done + 1, failures, estimate);
                }
            }
            return tally;
        }
        catch (OperationCanceledException) when (deadline.HasPassed)
        {
            return tally with { End = deadline.Cause };
        }
        finally
        {
            await abandoned.CancelAsync();
            await DiscardAsync(ahead);
        }
    }

    private static async Task DiscardAsync(IEnumerable<Task<FailedRun>> runs)
    {
        foreach (Task<FailedRun> run in runs)
        {
            if (await Task.WhenAny(run) is { IsCompletedSuccessfully: true })
            {
                (await run).Recording.Dispose();
            }
        }
    }

    private Tally Count(FailedRun run, Tally tally, bool isLast)
    {
        using RecordedRun recording = run.Recording;
        foreach (Finding finding in run.Findings.Take(_options.Findings - _findings.Count))
        {
            Keep(finding, recording.History, run.Failure);
        }

        tally = tally.Plus(run.Tally);
        return tally switch
        {
            _ when isLast || tally.End >= SearchEnd.Time => tally,
            _ when _findings.Count == _options.Findings => tally with { End = SearchEnd.Findings },
            _ => tally with { End = tally.Tried >= _options.States ? SearchEnd.States : SearchEnd.Done },
        };
    }

    private async Task<FailedRun> RunWithAsync(Failure failure, Deadline deadline, CancellationToken abandoned)
    {
        RecordedRun recording = await WorkloadRun.RecordAsync(rig, failure, abandoned);
        try
        {
            History history = recording.History;
            if (history.FailedAt is not { } failedAt)
            {
                // This run sent fewer requests than the first.
                return new FailedRun(failure, recording, Tally.Empty, []);
            }

            using var cuts = new CutList(history.Record, history.FindCuts().Where(cut => cut.Position > failedAt));
            var planner = new StatePlanner(history.Record, cuts, history.TearSectors, _options.Seed);
            List<Finding> findings = [];
            await using var checker = new CheckerPool(rig, recording, jobs: 1, abandoned);
            Tally tally = await new Search(_options with { Jobs = 1, Findings = 1 }, history, checker, deadline)
                .RunAsync(new Tally(cuts.Count, planner.PossibleLog2) { FailuresTried = 1 }, planner.PlanAfterFailure(history.Fingerprint), findings.Add);
            return new FailedRun(failure, recording, tally with { End = tally.End >= SearchEnd.Time ? tally.End : SearchEnd.Done }, findings);
        }
        catch
        {
            recording.Dispose();
            throw;
        }
    }

    private void Keep(Finding finding, History history, Failure? failure) =>
        _findings.Add(keep(Story.Of(finding, history, rig.FileSystem, failure), history));

    private sealed record FailedRun(Failure Failure, RecordedRun Recording, Tally Tally, List<Finding> Findings);
}
