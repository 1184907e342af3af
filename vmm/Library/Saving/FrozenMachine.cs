using System.Globalization;
using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Block;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Saving;

/// <summary>The monitor's part of a checkpoint: a machine that has been saved into a folder, and stands still until this is disposed of.</summary>
internal sealed class FrozenMachine : IDisposable
{
    private const string MachineFile = "machine";

    private readonly TaskCompletionSource _thawed = new();

    public static string DiskFile(string folder, int index) => Path.Join(folder, string.Create(CultureInfo.InvariantCulture, $"disk{index}"));

    /// <summary>Adds to each <see cref="DiskFile"/> that is there what only the machine holds of that disk. Its images are up to date then.</summary>
    public static async Task<FrozenMachine> SaveAsync(Machine machine, string folder)
    {
        var frozen = new FrozenMachine();
        var saved = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Task<bool> held = machine.WhileHeldAsync(parts =>
        {
            try
            {
                Array.ForEach(parts.Transports, transport => transport.Suspend());
                Save(parts, folder);
                saved.SetResult();
                Task.WaitAny(frozen._thawed.Task, machine.Ended);
            }
            finally
            {
                Array.ForEach(parts.Transports, transport => transport.Resume());
                KvmState.ExcusePause(parts.Vcpus);
            }
        });
        await Task.WhenAny(saved.Task, held);
        return saved.Task.IsCompleted || await held ? frozen : throw new MiniVmmException("The guest has ended.");
    }

    /// <summary>The plan must have the saved machine's devices, in the same order.</summary>
    public static Machine Start(string folder, MachinePlan plan, SafeHandle console, SafeHandle channel, ILogger log) =>
        Machine.Start(plan, console, channel, log, new MachineOrigin { Restore = parts => Restore(parts, folder) });

    public void Dispose() => _thawed.TrySetResult();

    private static void Save(MachineParts parts, string folder)
    {
        try
        {
            using var file = new StateFile(Path.Join(folder, MachineFile));
            SavedMachine.Save(parts, file.Write, withDevices: true);
            foreach ((int index, BlockDevice disk) in parts.Devices.Select(device => device.Model).OfType<BlockDevice>().Index())
            {
                disk.Export(DiskFile(folder, index));
            }
        }
        catch (Exception error) when (error is not MiniVmmException && SavedMachine.IsFailure(error))
        {
            throw CannotKeep(error);
        }
    }

    public static MiniVmmException CannotKeep(Exception error) => new($"The checkpoint cannot be written: {error.Message} Set TMPDIR to a folder of yours that has room.", error);

    private static void Restore(MachineParts parts, string folder)
    {
        try
        {
            SavedMachine.Restore(parts, Path.Join(folder, MachineFile), withDevices: true);
            Array.ForEach(parts.Transports, transport => transport.Resume());
        }
        catch (Exception error) when (error is not MiniVmmException && SavedMachine.IsFailure(error))
        {
            throw new MiniVmmException($"The checkpoint cannot be read: {error.Message} Take a new one.", error);
        }
    }
}
