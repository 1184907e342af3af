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
    public static Machine Start(MachinePlan plan, MachineLinks links, StateCache cache, out UsedState? used)
    {
        StateKey key = Describe(plan, cache.NewKey("guest")).With("kvm", KernelText.Read("/proc/sys/kernel/osrelease"));
        string? folder = cache.FindUnlessRefused(key, out bool isRefused);
        if (folder is not null && TryRestore(plan, links, folder) is { } restored)
        {
            used = new UsedState(cache, key);
            return restored;
        }

        used = null;
        if (folder is not null)
        {
            cache.Drop(key);
        }

        // A debugger's breakpoints would be saved with the guest.
        if (plan.Debug is null && !isRefused && cache.Begin(key) is { } draft)
        {
            return BootAndSave(plan, links, draft);
        }

        return Machine.Boot(plan, links);
    }

    private static Machine? TryRestore(MachinePlan plan, MachineLinks links, string folder)
    {
        try
        {
            return SavedMachine.Restore(folder, plan, links, withDevices: false);
        }
        catch (BadStateException error)
        {
            LogNotRestored(links.Log, error.Message);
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
                catch (MiniVmmException) when (hardware.Board.Vcpus.Any(KvmState.RunsHypervisor))
                {
                    LogRunsKvm(links.Log);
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

    [LoggerMessage(LogLevel.Debug, "The guest boots, since its saved state does not restore: {Reason}")]
    private static partial void LogNotRestored(ILogger logger, string reason);

    [LoggerMessage(LogLevel.Information, "this kernel switches its own KVM on as it boots, so it cannot start warm. Add --no-nested if it runs no guests")]
    private static partial void LogRunsKvm(ILogger logger);

    [LoggerMessage(LogLevel.Debug, "The guest's state was not saved: {Reason}")]
    private static partial void LogNotSaved(ILogger logger, string reason);
}
