using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Memory;
using MiniVmm.Machines;

namespace MiniVmm.Saving;

/// <summary>A stopped machine as one file: its memory, what KVM holds of it, its console and its devices.</summary>
internal static class SavedMachine
{
    /// <summary>Whether it is one of the ways in which a state can fail to be written or read back.</summary>
    public static bool IsFailure(Exception error) =>
        error is MiniVmmException or IOException or InvalidDataException or UnauthorizedAccessException or ArgumentOutOfRangeException or FormatException;

    /// <summary>A pristine guest has seen no device, and may start with any. Others are saved <paramref name="withDevices"/>, which must be suspended.</summary>
    public static void Save(MachineParts machine, StateSink sink, bool withDevices = false)
    {
        using var state = new StateWriter(sink);
        state.Write(ShapeOf(machine));

        // KVM's part is read first, before its timers run on, and put back last, since it writes to the guest's memory.
        using var kvm = new BinaryWriter(new MemoryStream());
        KvmState.Save(machine.Vm, machine.Vcpus, kvm);
        foreach (MemoryRegion region in machine.Memory.Regions)
        {
            SavedMemory.Save(region.Host, state);
        }

        ((MemoryStream)kvm.BaseStream).WriteTo(state.BaseStream);
        machine.Uart.Save(state);
        Array.ForEach(withDevices ? machine.Transports : [], transport => transport.Save(state));
        state.Finish();
    }

    public static void Restore(MachineParts machine, string path, bool withDevices = false)
    {
        using SafeFileHandle file = File.OpenHandle(path);
        using var state = new StateReader(file);
        if (state.ReadString() != ShapeOf(machine))
        {
            throw new InvalidDataException("The state is that of another machine.");
        }

        foreach (MemoryRegion region in machine.Memory.Regions)
        {
            SavedMemory.Restore(region.Host, state);
        }

        KvmState.Restore(machine.Vm, machine.Vcpus, state);
        machine.Uart.Restore(state);
        Array.ForEach(withDevices ? machine.Transports : [], transport => transport.Restore(state));
    }

    private static string ShapeOf(MachineParts machine) => $"{machine.Vcpus.Length} vCPUs, {machine.Memory.Regions.Sum(region => region.Host.Length)} bytes";
}
