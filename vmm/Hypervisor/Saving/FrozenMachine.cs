using System.Globalization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Virtio;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Saving;

/// <summary>The monitor's part of a checkpoint: a machine that has been saved into a folder, and stands still until this is disposed of.</summary>
internal sealed class FrozenMachine : IDisposable
{
    private readonly TaskCompletionSource _saved = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _thawed = new();

    public static string DiskFile(string folder, int index) =>
        Path.Join(folder, string.Create(CultureInfo.InvariantCulture, $"disk{index}"));

    /// <summary>Adds to each <see cref="DiskFile"/> that is there what only the machine holds of that disk. Its images are up to date then.</summary>
    public static async Task<FrozenMachine> SaveAsync(Machine machine, string folder)
    {
        var frozen = new FrozenMachine();
        Task<bool> held = machine.WhileHeldAsync(_ => frozen.SaveAndStandStill(machine, folder));
        await Task.WhenAny(frozen._saved.Task, held);
        if (!frozen._saved.Task.IsCompleted && !await held)
        {
            throw new MiniVmmException("The guest has ended.");
        }

        return frozen;
    }

    /// <summary>The plan must have the saved machine's devices, in the same order.</summary>
    public static Machine Restore(string folder, MachinePlan plan, MachineLinks links)
    {
        try
        {
            return SavedMachine.Restore(folder, plan, links, withDevices: true);
        }
        catch (BadStateException error)
        {
            throw new MiniVmmException($"The checkpoint cannot be read: {error.Message} Take a new one.", error);
        }
    }

    public static MiniVmmException CannotKeep(Exception error) =>
        new($"The checkpoint cannot be written: {error.Message.TrimEnd('.')}. Choose a folder of yours that has room; a temporary one follows TMPDIR.", error);

    public void Dispose() => _thawed.TrySetResult();

    private static void Save(Hardware hardware, string folder)
    {
        try
        {
            SavedMachine.Save(hardware, folder, withDevices: true);
            foreach ((int index, BlockDevice disk) in hardware.Devices.Models<BlockDevice>().Index())
            {
                disk.Export(DiskFile(folder, index));
            }
        }
        catch (Exception error) when (error is not MiniVmmException && SavedMachine.IsFailure(error))
        {
            throw CannotKeep(error);
        }
    }

    private void SaveAndStandStill(Machine machine, string folder)
    {
        Hardware hardware = machine.Hardware;
        try
        {
            foreach (MmioTransport transport in hardware.Transports)
            {
                transport.Suspend();
            }

            Save(hardware, folder);
            _saved.SetResult();
            Task.WaitAny(_thawed.Task, machine.Ended);
        }
        finally
        {
            foreach (MmioTransport transport in hardware.Transports)
            {
                transport.Resume();
            }

            KvmState.ExcusePause(hardware.Board.Vcpus);
        }
    }
}
