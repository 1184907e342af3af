namespace MiniVmm.Machines;

/// <summary>A monitor, the second M of VMM, is whatever runs a guest: a <see cref="Machine"/>, or something that stands for one elsewhere.</summary>
internal interface IMonitor : IAsyncDisposable
{
    /// <summary>Never faults: a monitor that dies is a <see cref="EndCause.HostError"/>.</summary>
    Task<MachineEnd> Ended { get; }

    Task<MachineStats> ReadStatsAsync(CancellationToken cancellation);

    Task WriteTraceAsync(Stream destination, CancellationToken cancellation);
}
