using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>A running <see cref="Machine"/>, in this process or in the lab.</summary>
internal interface IMonitor : IAsyncDisposable
{
    /// <summary>Never faults: a lab that dies is a <see cref="EndCause.HostError"/>.</summary>
    Task<MachineEnd> Ended { get; }

    Task<MachineStats> ReadStatsAsync(CancellationToken cancellation);

    Task WriteTraceAsync(Stream destination, CancellationToken cancellation);
}
