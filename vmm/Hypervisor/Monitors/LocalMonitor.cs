using System.Diagnostics;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Machines;
using MiniVmm.Plans;
using MiniVmm.Saving;
using MiniVmm.States;

namespace MiniVmm.Monitors;

/// <summary>A machine in this process.</summary>
internal sealed class LocalMonitor : IMonitor
{
    private readonly Machine _machine;
    private readonly Lock _ordering = new();
    private readonly BlockDevice[] _disks;
    private readonly Suspension _suspension;
    private readonly Pause _pause;

    /// <summary>A checkpoint and a suspension cannot hold the machine at once.</summary>
    private readonly SemaphoreSlim _holding = new(1);

    private FrozenMachine? _frozen;

    private LocalMonitor(Machine machine)
    {
        _machine = machine;
        _disks = machine.Hardware.Devices.Models<BlockDevice>();
        _pause = new Pause(WhileHeldAsync, machine.Ended);
        _suspension = Suspension.JoinHeld(WhileSuspendedAsync);
    }

    public Task<MachineEnd> Ended => _machine.Ended;

    public UsedState? RestoredFrom { get; private init; }

    public IReadOnlyList<string> DisksWithLoss => [.. _disks.Where(disk => disk.Log.HasLostWrites).Select(disk => disk.Spec.Name)];

    /// <summary>Starts every machine that has a user: in the caller's process, and in a lab's.</summary>
    public static LocalMonitor Start(MachinePlan plan, MachineLinks links, MachineOrigin origin)
    {
        UsedState? used = null;
        Machine machine = origin switch
        {
            MachineOrigin.Kernel => Machine.Boot(plan, links),
            MachineOrigin.Cache cache => WarmStart.Start(plan, links, cache.States, out used),
            MachineOrigin.Frozen frozen => FrozenMachine.Restore(frozen.Folder, plan, links),
            MachineOrigin.Waiting waiting => waiting.Guest.Adopt(plan, links),
            _ => throw new UnreachableException(),
        };
        try
        {
            if (plan.NamesExits)
            {
                machine.Meters.StartNamingExits();
            }

            return new LocalMonitor(machine) { RestoredFrom = used };
        }
        catch
        {
            machine.Dispose();
            throw;
        }
    }

    /// <summary>Tells a machine on an emulated host whether the real one is short of cores.</summary>
    public void ExpectShortage(bool isShort) => _machine.Hardware.Devices.Io.OuterShortage?.IsShort = isShort;

    public Task<MachineStats> ReadStatsAsync(CancellationToken cancellation) => Task.FromResult(_machine.Meters.Read());

    public Task WriteTraceAsync(Stream destination, CancellationToken cancellation) =>
        Task.Run(() => _machine.Meters.WriteTrace(destination), cancellation);

    public Task<string> DescribeVcpusAsync(CancellationToken cancellation) => DescribeVcpusAsync().WaitAsync(cancellation);

    public Task NameExitsAsync(bool on, CancellationToken cancellation) =>
        Task.Run(on ? _machine.Meters.StartNamingExits : _machine.Meters.StopNamingExits, cancellation);

    public Task OrderAsync(DiskOrder order, CancellationToken cancellation) => Task.Run(() => CarryOut(order), cancellation);

    public Task SetPausedAsync(bool on) => _pause.SetAsync(on);

    public async Task FreezeAsync(string folder)
    {
        await _holding.WaitAsync();
        try
        {
            _frozen = await FrozenMachine.SaveAsync(_machine, folder);
        }
        finally
        {
            _holding.Release();
        }
    }

    public Task ThawAsync()
    {
        _frozen?.Dispose();
        return Task.CompletedTask;
    }

    public async ValueTask DisposeAsync()
    {
        _suspension.Dispose();

        // On the pool, since the caller may be running on one of the threads that this joins.
        await Task.Run(_machine.Dispose);
    }

    private Task WhileSuspendedAsync(Action standStill) => WhileHeldAsync(hardware =>
    {
        KvmState.ExcusePause(hardware.Board.Vcpus);
        standStill();
    });

    private async Task<string> DescribeVcpusAsync()
    {
        string places = "";

        // A vCPU that waits for the console or for gdb cannot be held.
        await Task.WhenAny(WhileHeldAsync(hardware => places = VcpuPlaces.Describe(hardware.Board.Vcpus)), Task.Delay(Suspension.Patience));
        return places;
    }

    private async Task WhileHeldAsync(Action<Hardware> use)
    {
        // Until init runs, it may yet ask to be held for a save.
        if (_pause.IsOn || (_machine.Hardware.Plan.MayStartWarm && _machine.Meters.Read().Startup.InitMs is null))
        {
            return;
        }

        await _holding.WaitAsync();
        try
        {
            await _machine.WhileHeldAsync(use);
        }
        finally
        {
            _holding.Release();
        }
    }

    private void CarryOut(DiskOrder order)
    {
        try
        {
            lock (_ordering)
            {
                order.Apply(_disks);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new MiniVmmException($"The record cannot be used: {error.Message} Set TMPDIR to a folder of yours that has room.", error);
        }
    }
}
