using MiniVmm.Machines;
using MiniVmm.States;

namespace MiniVmm.Monitors;

/// <summary>
/// A monitor, the second M of VMM, is whatever runs a guest. This is all that the layers above know of one, whether its machine is in
/// this process or in a lab. Whatever it cannot do throws <see cref="MiniVmmException"/>. Disposing of it pulls the plug.
/// </summary>
internal interface IMonitor : IAsyncDisposable
{
    /// <summary>Never faults: a monitor that dies is a <see cref="EndCause.HostError"/>.</summary>
    Task<MachineEnd> Ended { get; }

    /// <summary>Null unless the guest has started warm, from the cache.</summary>
    UsedState? RestoredFrom { get; }

    /// <summary>Once it is disposed of: the disks whose storage has not taken all that the guest wrote.</summary>
    IReadOnlyList<string> DisksWithLoss { get; }

    /// <summary>The user's programs may run from now on. Until then, a monitor may trade the timers' precision for speed.</summary>
    void NoteGuestIsSetUp()
    {
    }

    Task<MachineStats> ReadStatsAsync(CancellationToken cancellation);

    Task WriteTraceAsync(Stream destination, CancellationToken cancellation);

    /// <summary>A line on where each vCPU stands. Empty if the guest has ended, or cannot be held now.</summary>
    Task<string> DescribeVcpusAsync(CancellationToken cancellation);

    /// <summary>Starts or stops giving each exit its name, in the counters and the trace.</summary>
    Task NameExitsAsync(bool on, CancellationToken cancellation);

    /// <summary>Ends when the order has been carried out.</summary>
    Task OrderAsync(DiskOrder order, CancellationToken cancellation);

    /// <summary>Stops the vCPUs, or lets them go on. Ends when that is done.</summary>
    Task SetPausedAsync(bool on);

    /// <summary>Saves the machine into a folder, for a checkpoint. It then stands still until <see cref="ThawAsync"/>.</summary>
    Task FreezeAsync(string folder);

    Task ThawAsync();
}
