namespace MiniVmm.Machines;

/// <summary>Watches the vCPUs' threads from outside, and knows why each exit happened.</summary>
internal interface IExitTracer : IDisposable
{
    /// <summary>Brings the trace up to date, and tells how many exits of each name it has seen.</summary>
    IReadOnlyDictionary<string, long> CatchUp();
}
