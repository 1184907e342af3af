using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>A monitor, the second M of VMM, is whatever runs a <see cref="Machine"/>: this process, or one in the lab.</summary>
internal interface IMonitor : IAsyncDisposable
{
    /// <summary>Never faults: a lab that dies is a <see cref="EndCause.HostError"/>.</summary>
    Task<MachineEnd> Ended { get; }

    Task<MachineStats> ReadStatsAsync(CancellationToken cancellation);

    Task WriteTraceAsync(Stream destination, CancellationToken cancellation);
}
