using MiniVmm.Launching;
using MiniVmm.Warnings;

namespace MiniVmm.Cli.Run;

/// <summary>Learns what a run's status cannot tell, since a command may end with any of MiniVmm's own.</summary>
internal interface IRunObserver
{
    /// <summary>The guest is ready, and the command is next.</summary>
    Task CommandStartingAsync(RunningGuest guest, CancellationToken cancellation);

    void CommandEnded(int status);

    void KernelReported(IReadOnlyList<KernelReport> reports);
}
