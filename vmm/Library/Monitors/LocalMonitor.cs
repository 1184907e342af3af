using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>A machine in this process, on this host's KVM.</summary>
internal sealed class LocalMonitor : IMonitor
{
    private readonly Machine _machine;

    /// <summary>Starts the machine, and takes over the two sockets.</summary>
    public LocalMonitor(MachinePlan plan, Socket console, Socket channel, ILogger log)
    {
        using (console)
        using (channel)
        {
            _machine = new Machine(plan, console.SafeHandle, plan.HasChannel ? channel.SafeHandle : null, log);
        }

        try
        {
            _machine.Start();
        }
        catch
        {
            _machine.Dispose();
            throw;
        }
    }

    public Task<MachineEnd> Ended => _machine.Ended;

    public Task<MachineStats> ReadStatsAsync(CancellationToken cancellation) => Task.FromResult(_machine.ReadStats());

    public Task WriteTraceAsync(Stream destination, CancellationToken cancellation) => Task.Run(() => _machine.WriteTrace(destination), cancellation);

    // On the pool, since the caller may be running on one of the threads that this joins.
    public async ValueTask DisposeAsync() => await Task.Run(_machine.Dispose);
}
