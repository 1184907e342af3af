using Microsoft.Extensions.Logging;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Machines;
using MiniVmm.Placement;
using MiniVmm.Plans;
using MiniVmm.States;

namespace MiniVmm.Saving;

/// <summary>
/// Starts a guest from a pristine state: one saved before the guest saw any device, so that it suits any disks and shares.
/// Whatever goes wrong with a state, the guest boots.
/// </summary>
internal static partial class WarmStart
{
    /// <summary>A plan with the same pristine state, and nothing of its user's. It has no device, whose flag page and doorbells would stay in KVM.</summary>
    public static MachinePlan Pristine(MachinePlan plan) => new()
    {
        KernelPath = plan.KernelPath,
        InitrdPaths = plan.InitrdPaths,
        CommandLine = KernelCommandLine.RootAndOwn(plan),
        CpuCount = plan.CpuCount,
        Nested = plan.Nested,
        MemoryBytes = plan.MemoryBytes,
        Placement = new PlacementOptions { Automatic = plan.Placement.ChoosesVcpuCpus },
        OnPci = plan.OnPci,
        HasSerialChannel = plan.HasSerialChannel,
        Quirks = plan.Quirks,
        MayStartWarm = true,
        LeastSlots = new Blueprint(plan).Slots.Length,
    };

    /// <summary>All that a pristine guest has seen of a plan, but for its boot files.</summary>
    public static string ShapeOf(MachinePlan plan)
    {
        bool choosesCpus = plan.CpuCount > 1 && plan.Placement.ChoosesVcpuCpus;
        return $"{plan.CpuCount} {plan.Nested} {plan.MemoryBytes} {choosesCpus} {KernelCommandLine.Compose(new Blueprint(plan))}";
    }

    /// <summary>Adds to a key all that a pristine guest depends on.</summary>
    public static StateKey Describe(MachinePlan plan, StateKey key) =>
        key.With("guest", ShapeOf(plan)).WithFiles([plan.KernelPath, .. plan.InitrdPaths]);

    /// <summary>Starts from the cache's state if it has one, and otherwise boots and saves one on the way.</summary>
    public static Machine Start(MachinePlan plan, MachineLinks links, StateCache cache)
    {
        StateKey key = Describe(plan, cache.NewKey("guest")).With("kvm", KernelText.Read("/proc/sys/kernel/osrelease"));
        if (TryRestore(plan, links, cache, key) is { } restored)
        {
            _ = DropIfStillbornAsync(restored, cache, key);
            return restored;
        }

        // A debugger's breakpoints would be saved with the guest.
        if (plan.Debug is null && cache.Begin(key) is { } draft)
        {
            return BootAndSave(plan, links, draft);
        }

        return Machine.Boot(plan, links);
    }

    private static Machine? TryRestore(MachinePlan plan, MachineLinks links, StateCache cache, StateKey key)
    {
        if (cache.Find(key) is not { } folder)
        {
            return null;
        }

        try
        {
            return SavedMachine.Restore(folder, plan, links, withDevices: false);
        }
        catch (BadStateException error)
        {
            LogNotRestored(links.Log, error.Message);
            cache.Drop(key);
            return null;
        }
    }

    private static Machine BootAndSave(MachinePlan plan, MachineLinks links, StateDraft draft)
    {
        var gate = new Lock();
        try
        {
            var machine = Machine.Boot(plan, links, atSavePoint: Save);
            machine.Ended.ContinueWith(_ => Discard(), TaskScheduler.Default);
            return machine;
        }
        catch
        {
            Discard();
            throw;
        }

        void Save(Hardware hardware)
        {
            lock (gate)
            {
                try
                {
                    SavedMachine.Save(hardware, draft.Folder, withDevices: false);
                    draft.Publish();
                }
                catch (Exception error) when (SavedMachine.IsFailure(error))
                {
                    LogNotSaved(links.Log, error.Message);
                }

                draft.Dispose();
                KvmState.ExcusePause(hardware.Board.Vcpus);
            }
        }

        void Discard()
        {
            lock (gate)
            {
                draft.Dispose();
            }
        }
    }

    /// <summary>A state from which the guest crashes before it opens its channel must not fail the next run too.</summary>
    private static async Task DropIfStillbornAsync(Machine machine, StateCache cache, StateKey key)
    {
        MachineEnd end = await machine.Ended;
        bool openedChannel = machine.Hardware.ChannelOpenedAt > 0;
        if (end.Cause != EndCause.Stopped && !openedChannel)
        {
            cache.Drop(key);
        }
    }

    [LoggerMessage(LogLevel.Debug, "The guest boots, since its saved state does not restore: {Reason}")]
    private static partial void LogNotRestored(ILogger logger, string reason);

    [LoggerMessage(LogLevel.Debug, "The guest's state was not saved: {Reason}")]
    private static partial void LogNotSaved(ILogger logger, string reason);
}
