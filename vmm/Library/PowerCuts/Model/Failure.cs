namespace MiniVmm.PowerCuts.Model;

/// <summary>The one request that fails in a run of the workload.</summary>
/// <param name="Kind">"write" or "flush".</param>
/// <param name="Number">Which of that kind, from 1.</param>
/// <param name="Count">How many a run with no failure sent.</param>
/// <param name="UsualTime">How long that run took.</param>
internal sealed record Failure(string Kind, int Number, int Count, TimeSpan UsualTime)
{
    public override string ToString() => $"{Kind} {Number} of {Count}";
}
