using MiniVmm.Text;

namespace MiniVmm.Bench;

/// <summary>One contender's part of a round. A contender that stalls must neither hang the benchmark nor cost it all other results.</summary>
internal sealed class Turn(Contender contender, IReadOnlyList<Workload> workloads, Testbed testbed)
{
    /// <summary>Ample for a boot in a slow lab, and for the workloads.</summary>
    public TimeSpan Patience { get; init; } =
        new[] { TimeSpan.FromMinutes(3) + contender.Allowance + (2 * workloads.Count * testbed.Plan.Duration), Durations.Longest }.Min();

    public async Task<IReadOnlyList<Sample>> TakeAsync(CancellationToken cancellation)
    {
        if (await TryAsync(cancellation) is { } samples)
        {
            return samples;
        }

        string stall = $"\"{contender.Name}\" gave no result in {Patience.TotalSeconds:0} s";
        Progress.Show($"{stall}: starting it anew");
        return await TryAsync(cancellation) ?? throw new MiniVmmException($"{stall}, twice. Check that the machine is idle, and run the benchmark again.");
    }

    private async Task<IReadOnlyList<Sample>?> TryAsync(CancellationToken cancellation)
    {
        using var abandon = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        Task<IReadOnlyList<Sample>> measuring = contender.MeasureAsync(testbed, workloads, abandon.Token);
        if (await Task.WhenAny(measuring, Task.Delay(Patience, CancellationToken.None)) == measuring)
        {
            return await measuring;
        }

        await abandon.CancelAsync();
        await testbed.ReleaseAsync(contender.Resource);
        return null;
    }
}
