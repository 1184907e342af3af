using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Saving;

/// <summary>A saved machine could not be read back. The plan and the host are not at fault.</summary>
internal sealed class BadStateException(Exception cause) : Exception(cause.Message, cause);

/// <summary>A stopped machine as one file: its memory, what KVM holds of it, its console and its devices.</summary>
internal static class SavedMachine
{
    private const string FileName = "machine";

    /// <summary>Whether it is one of the ways in which a state can fail to be written or read back.</summary>
    public static bool IsFailure(Exception error) => error
        is MiniVmmException
        or IOException
        or InvalidDataException
        or UnauthorizedAccessException
        or ArgumentOutOfRangeException
        or FormatException;

    /// <summary>A pristine guest has seen no device, and may start with any. Others are saved <paramref name="withDevices"/>, which must be suspended.</summary>
    public static void Save(Hardware hardware, string folder, bool withDevices)
    {
        Board board = hardware.Board;
        using var file = new StateFile(Path.Join(folder, FileName));
        using var state = new StateWriter(file.Write);
        state.Write(ShapeOf(board));

        // KVM's part is read first, before its timers run on, and put back last, since it writes to the guest's memory.
        using var kvm = new MemoryStream();
        KvmState.Save(board.Vm, board.Vcpus, new BinaryWriter(kvm));
        foreach (MemoryRegion region in board.Memory.Regions)
        {
            SavedMemory.Save(region.Host, state);
        }

        kvm.WriteTo(state.BaseStream);
        hardware.Uart.Save(state);
        foreach (MmioTransport transport in withDevices ? hardware.Transports : [])
        {
            transport.Save(state);
        }

        if (withDevices)
        {
            hardware.AddOns?.Save(state);
        }

        state.Finish();
    }

    /// <summary>Starts a guest where a saved one stopped. One that was saved <paramref name="withDevices"/> needs the same, in the same order.</summary>
    /// <exception cref="BadStateException">The file is at fault.</exception>
    public static Machine Restore(string folder, MachinePlan plan, MachineLinks links, bool withDevices)
    {
        var hardware = new Hardware(new Blueprint(plan), links);
        return Machine.SwitchOn(hardware, LoadState, isWarm: true);

        void LoadState(Hardware _)
        {
            try
            {
                Load(hardware, folder, withDevices);
            }
            catch (Exception error) when (IsFailure(error))
            {
                throw new BadStateException(error);
            }
        }
    }

    private static void Load(Hardware hardware, string folder, bool withDevices)
    {
        MmioTransport[] transports = withDevices ? hardware.Transports : [];
        Board board = hardware.Board;
        using SafeFileHandle file = File.OpenHandle(Path.Join(folder, FileName));
        using var state = new StateReader(file);
        if (state.ReadString() != ShapeOf(board))
        {
            throw new InvalidDataException("The state is that of another machine.");
        }

        foreach (MemoryRegion region in board.Memory.Regions)
        {
            SavedMemory.Restore(region.Host, state);
        }

        KvmState.Restore(board.Vm, board.Vcpus, state);
        hardware.Uart.Restore(state);
        foreach (MmioTransport transport in transports)
        {
            transport.Restore(state);
        }

        if (withDevices)
        {
            hardware.AddOns?.Restore(state);
        }

        foreach (MmioTransport transport in transports)
        {
            transport.Resume();
        }
    }

    private static string ShapeOf(Board board) =>
        $"{board.Vcpus.Length} vCPUs, {board.Memory.Regions.Sum(region => region.Host.Length)} bytes";
}
