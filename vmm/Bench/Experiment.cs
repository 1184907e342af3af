using MiniVmm.Launching;

namespace MiniVmm.Bench;

/// <summary>One way of doing an experiment's work: MiniVmm with some settings, or a peer.</summary>
internal abstract record Contender(string Name)
{
    public virtual bool NeedsKvm => true;

    /// <summary>The key of whatever this keeps running in the <see cref="Testbed"/> between rounds.</summary>
    public virtual object Resource => this;

    /// <summary>How much longer than a boot and the workloads a round may take.</summary>
    public virtual TimeSpan Allowance => TimeSpan.Zero;

    /// <summary>One round.</summary>
    public abstract Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation);
}

/// <summary>Contenders that run the same workloads. The first is MiniVmm with its defaults.</summary>
internal sealed record Experiment(string Name, string Title, IReadOnlyList<Workload> Workloads, IReadOnlyList<Contender> Contenders)
{
    public bool NeedsKvm => Contenders[0].NeedsKvm;

    public static async Task<List<ExperimentResult>> RunAllAsync(IReadOnlyList<Experiment> experiments, TestbedPlan plan, CancellationToken cancellation)
    {
        await using var testbed = new Testbed(plan);
        List<ExperimentResult> results = [];
        foreach (Experiment experiment in experiments)
        {
            results.Add(await experiment.RunAsync(testbed, cancellation));
            await testbed.ReleaseAllButAsync(experiments.Skip(results.Count).SelectMany(later => later.Contenders).Select(contender => contender.Resource));
        }

        return results;
    }

    /// <summary>
    /// Contenders take turns within each round, so that a slow spell of the machine falls on all of them. The order turns round
    /// each time, which cancels a drift. Where a turn is cheap to start, it lasts for one workload, and so lies closer to its peers'.
    /// </summary>
    private async Task<ExperimentResult> RunAsync(Testbed testbed, CancellationToken cancellation)
    {
        bool oneTurn = NeedsKvm || Workloads.Count == 0;
        IReadOnlyList<Workload>[] turns = oneTurn ? [Workloads] : [.. Workloads.Chunk(1)];
        List<Sample> samples = [];
        for (int round = 1; round <= testbed.Plan.Rounds; round++)
        {
            foreach (IReadOnlyList<Workload> workloads in turns)
            {
                foreach (Contender contender in round % 2 == 1 ? Contenders : Contenders.Reverse())
                {
                    Progress.Show($"{Name}, round {round} of {testbed.Plan.Rounds}: {contender.Name}{(oneTurn ? "" : $": {workloads[0].Name}")}");
                    samples.AddRange(await new Turn(contender, workloads, testbed).TakeAsync(cancellation));
                }
            }
        }

        return new ExperimentResult(Name, Title, Venue.QuirksHere.IsEmulated, samples);
    }
}
