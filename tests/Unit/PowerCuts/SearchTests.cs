using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts;
using MiniVmm.PowerCuts.Model;
using MiniVmm.PowerCuts.Reports;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>The real search on a real record, with checks that end in any order.</summary>
public sealed class SearchTests : IDisposable
{
    private static readonly PowerCutOptions Plain = new() { Machine = new(), Workload = new("true"), Check = "true" };

    private readonly ScriptedDisk _disk = new(new byte[1 << 20]);
    private readonly History _history;

    public SearchTests()
    {
        _disk.BeginWorkload();
        for (int commit = 0; commit < 10; commit++)
        {
            _disk.Run(Enumerable.Range(3 * commit, 3).Select(index => Request.Write((ulong)index * 8, Request.Pattern(4096, index))).Append(Request.Flush));
            _disk.Print($"{commit}\n");
        }
        _history = _disk.Finish();
    }

    public void Dispose() => _disk.Dispose();

    [Theory]
    [InlineData(0)]
    [InlineData(5)]
    public async Task The_jobs_change_neither_the_states_nor_the_first_finding(int seed)
    {
        // Several states fail, and only once the first pass over the moments is over.
        bool Fails(CutState state) => state.EachLoss(_history.Record).ToList() is [{ IsTorn: false }];
        List<(Tally, Cut, Loss)> outcomes = [];
        foreach (int jobs in new[] { 1, 2, 7 })
        {
            (Tally tally, List<Finding> findings) = await SearchAsync(Plain with { Jobs = jobs, Seed = seed }, new Checks(Fails));
            outcomes.Add((tally, Assert.Single(findings).State.Cut, findings[0].State.Losses[0]));
        }

        Assert.InRange(Assert.Single(outcomes.Distinct()).Item1.Tried, 22, 30);
    }

    [Theory]
    [InlineData(5, "tried 5 different states, and cut the power at 5 of the 21 possible moments, with seed 0. Raise --states to try the rest.")]
    [InlineData(30, "tried 30 different states, and cut the power at 21 of the 21 possible moments, with seed 0.")]
    public async Task A_pass_says_what_it_covered(int states, string words)
    {
        var checks = new Checks(_ => false);

        (Tally tally, _) = await SearchAsync(Plain with { States = states, Jobs = 3 }, checks);

        Assert.Equal($"The check passed: {words}", Headline(tally));
        Assert.Equal(states, checks.Count);
    }

    [Fact]
    public async Task Time_ends_a_search_but_not_before_it_has_tried_a_state()
    {
        var checks = new Checks(_ => false) { Stalls = number => number > 1 };

        (Tally tally, _) = await SearchAsync(Plain with { Time = TimeSpan.FromTicks(1) }, checks);

        Assert.Equal((1, SearchEnd.Time), (tally.Tried, tally.End));
        Assert.EndsWith("The time ran out: raise --time to try the rest.", Headline(tally));
    }

    /// <summary>The third check fails, the fourth is its repetition, and the fifth begins to shrink it.</summary>
    [Theory]
    [InlineData(3, 0, "The check passed until the test was stopped: tried 2 ")]
    [InlineData(4, 0, "No verdict: tried 3 ")]
    [InlineData(5, 1, "")]
    public async Task A_stop_keeps_what_is_known(int stoppedAt, int found, string words)
    {
        using var stop = new CancellationTokenSource();
        Checks checks = null!;
        checks = new Checks(_ => checks.Count >= 3) { Stalls = number => number == stoppedAt && stop.CancelAsync() is not null };

        (Tally tally, List<Finding> findings) = await SearchAsync(Plain with { Stop = stop.Token }, checks);

        Assert.Equal((SearchEnd.Stopped, found), (tally.End, findings.Count));
        Assert.StartsWith(words, Headline(tally));
    }

    [Fact]
    public async Task Each_run_of_a_workload_gets_the_whole_input()
    {
        byte[] given = Request.Pattern(300_000);
        using var input = new RepeatedInput(new MemoryStream(given));
        MemoryStream[] taken = [new(), new(), new()];

        await Task.WhenAll(taken[..2].Select(each => input.CopyToAsync(each, CancellationToken.None)));
        await input.CopyToAsync(taken[2], CancellationToken.None);

        Assert.All(taken, each => Assert.Equal(given, each.ToArray()));
    }

    private static string Headline(Tally tally) => new Results(Plain, [], Folder: null).Headline(new Outcome(null, tally, []));

    private async Task<(Tally, List<Finding>)> SearchAsync(PowerCutOptions options, Checks checks)
    {
        using var cuts = new CutList(_history.Record, _history.FindCuts());
        using var deadline = new Deadline(options);
        var planner = new StatePlanner(_history.Record, cuts, _history.TearSectors, options.Seed);
        List<Finding> findings = [];
        Tally tally = await new Search(options, _history, checks, deadline)
            .RunAsync(new Tally(cuts.Count, planner.PossibleLog2), planner.Plan(_history.Fingerprint), findings.Add);
        return (tally, findings);
    }

    private sealed class Checks(Func<CutState, bool> fails) : IStateChecker
    {
        public int Count { get; private set; }

        public Func<int, bool> Stalls { get; init; } = _ => false;

        public async Task<CheckResult> CheckAsync(CutState state, byte[] printed, bool inNewGuest)
        {
            Count++;
            bool failed = fails(state);
            await Task.Delay(Stalls(Count) ? Timeout.Infinite : Count * 7 % 3);
            return new CheckResult(failed ? Verdict.Failed : Verdict.Passed, failed ? 1 : 0, [], default, inNewGuest);
        }

        public Task<CheckResult> SurveyAsync(CutState state, byte[] questions) => throw new InvalidOperationException("No call was followed.");

        public void StopReusingGuests() => Assert.Fail("Every failure repeats.");
    }
}
