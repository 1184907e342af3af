using System.Runtime.InteropServices;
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
    private const string FileName = "machine";

    /// <summary>A plan with the same pristine state, and nothing of its user's.</summary>
    public static MachinePlan Pristine(MachinePlan plan) => new()
    {
        KernelPath = plan.KernelPath,
        InitrdPaths = plan.InitrdPaths,
        CommandLine = plan.CommandLine,
        CpuCount = plan.CpuCount,
        Nested = plan.Nested,
        MemoryBytes = plan.MemoryBytes,

        // Only the root disk's place shows on the kernel's command line.
        Disks = [.. plan.Disks.Reverse().SkipWhile(disk => !disk.Root).Reverse().Select(disk => DiskSpec.Null(Sizes.MiB) with { Root = disk.Root, ReadOnly = disk.ReadOnly })],
        Placement = new PlacementOptions { Automatic = plan.Placement.ChoosesVcpuCpus },
        MayStartWarm = true,
        LeastSlots = new Blueprint(plan).Slots.Length,
    };

    /// <summary>All that a pristine guest has seen of a plan, but for its boot files.</summary>
    public static string ShapeOf(MachinePlan plan) =>
        $"{plan.CpuCount} {plan.Nested} {plan.MemoryBytes} {plan.CpuCount > 1 && plan.Placement.ChoosesVcpuCpus} {KernelCommandLine.Compose(new Blueprint(plan))}";

    public static StateKey KeyOf(MachinePlan plan) => plan.InitrdPaths.Aggregate(
        new StateKey("guest").With("shape", ShapeOf(plan)).With("kvm", KernelText.Read("/proc/sys/kernel/osrelease")).WithFile(plan.KernelPath),
        (key, initrd) => key.WithFile(initrd));

    /// <summary>Starts from the cache's state if it has one, and otherwise boots and saves one on the way.</summary>
    public static Machine Start(MachinePlan plan, StateCache cache, SafeHandle console, SafeHandle? channel, ILogger log)
    {
        if (!plan.MayStartWarm)
        {
            return Machine.Start(plan, console, channel, log);
        }

        StateKey key = KeyOf(plan);
        if (cache.Find(key) is { } folder)
        {
            if (TryRestore(folder, plan, console, channel, log) is { } restored)
            {
                _ = DropIfStillbornAsync(restored, cache, key);
                return restored;
            }

            cache.Drop(key);
        }

        // A debugger's breakpoints would be saved with the guest.
        return plan.Debug is null && cache.Begin(key) is { } draft ? BootAndSave(plan, draft, console, channel, log) : Machine.Start(plan, console, channel, log);
    }

    private static Machine? TryRestore(string folder, MachinePlan plan, SafeHandle console, SafeHandle? channel, ILogger log)
    {
        bool reachedState = false;
        try
        {
            return Machine.Start(plan, console, channel, log, new MachineOrigin { Restore = Restore });
        }
        catch (Exception error) when (reachedState && SavedMachine.IsFailure(error))
        {
            LogNotRestored(log, error.Message);
            return null;
        }

        // A disk that cannot be opened is not the state's fault.
        void Restore(MachineParts parts)
        {
            reachedState = true;
            SavedMachine.Restore(parts, Path.Join(folder, FileName));
            reachedState = false;
        }
    }

    private static Machine BootAndSave(MachinePlan plan, StateDraft draft, SafeHandle console, SafeHandle? channel, ILogger log)
    {
        var gate = new Lock();
        try
        {
            var machine = Machine.Start(plan, console, channel, log, new MachineOrigin { SavePristine = Save });
            machine.Ended.ContinueWith(_ => Discard(), TaskScheduler.Default);
            return machine;
        }
        catch
        {
            Discard();
            throw;
        }

        void Save(MachineParts parts)
        {
            lock (gate)
            {
                try
                {
                    using (var file = new StateFile(Path.Join(draft.Folder, FileName)))
                    {
                        SavedMachine.Save(parts, file.Write);
                    }

                    draft.Publish();
                }
                catch (Exception error) when (SavedMachine.IsFailure(error))
                {
                    LogNotSaved(log, error.Message);
                }

                draft.Dispose();
                KvmState.ExcusePause(parts.Vcpus);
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
        if ((await machine.Ended).Cause != EndCause.Stopped && machine.Devices.All(device => device.OpenedAt?.Invoke() is null or 0))
        {
            cache.Drop(key);
        }
    }

    [LoggerMessage(LogLevel.Debug, "The guest boots, since its saved state does not restore: {Reason}")]
    private static partial void LogNotRestored(ILogger logger, string reason);

    [LoggerMessage(LogLevel.Debug, "The guest's state was not saved: {Reason}")]
    private static partial void LogNotSaved(ILogger logger, string reason);
}
