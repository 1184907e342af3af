using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;

namespace MiniVmm.Debugging;

/// <summary>A guest's breakpoints and watchpoints: <c>int3</c> in its RAM, or the CPU's four debug registers.</summary>
/// <param name="memory">The guest's RAM.</param>
/// <param name="hasRegisters">
/// False in the lab, whose emulator ignores those of a nested guest, and does not let KVM intercept <c>int3</c>. But KVM emulates
/// <c>outsb</c> itself, and first compares its address with the registers. So there a breakpoint is that byte and a register together.
/// </param>
internal sealed class DebugPoints(GuestMemory memory, bool hasRegisters)
{
    public const uint BreakpointException = 3;

    private const byte Int3 = 0xCC, Outsb = 0x6E;
    private const int MostPatches = 4096, RegisterCount = 4, Dr7 = 7;

    private readonly Dictionary<DebugPoint, (GuestAddress At, byte Original)> _patches = [];
    private readonly List<DebugPoint> _inRegisters = [];
    private readonly byte _trap = hasRegisters ? Int3 : Outsb;

    /// <summary>What KVM has to intercept. With no point, the guest keeps its own traps and debug registers.</summary>
    public KvmGuestDebug Setting
    {
        get
        {
            var setting = new KvmGuestDebug { Control = (hasRegisters && _patches.Count > 0 ? GuestDebugControl.UseSwBp : 0) | (_inRegisters.Count > 0 ? GuestDebugControl.UseHwBp : 0) };
            foreach ((int slot, DebugPoint point) in _inRegisters.Index())
            {
                // Intel's manual, volume 3, "Debug Control Register". No CPU watches for reads alone.
                ulong condition = point.Kind switch { PointKind.Software or PointKind.Hardware => 0b00, PointKind.Write => 0b01, _ => 0b11 };
                ulong length = condition == 0 ? 0UL : point.Length switch { 1 => 0b00UL, 2 => 0b01UL, 8 => 0b10UL, _ => 0b11UL };
                setting.Debugreg[slot] = point.Address;
                setting.Debugreg[Dr7] |= (2UL << (2 * slot)) | ((condition | (length << 2)) << (16 + (4 * slot)));
            }

            return setting;
        }
    }

    /// <param name="point">One that is set already stays as it is.</param>
    /// <param name="at">The RAM behind its address, if that is mapped.</param>
    public void Insert(DebugPoint point, GuestAddress? at)
    {
        if (_patches.ContainsKey(point) || _inRegisters.Contains(point))
        {
            return;
        }

        bool isPatch = point.Kind == PointKind.Software || (point.Kind == PointKind.Hardware && !hasRegisters);
        if (isPatch)
        {
            Patch(point, at);
            return;
        }

        bool isAligned = point.Length is 1 or 2 or 4 or 8 && point.Address % (ulong)point.Length == 0;
        bool fits = point.Kind == PointKind.Hardware || isAligned;
        if (!hasRegisters || !fits || _inRegisters.Count == RegisterCount)
        {
            throw new MiniVmmException("No debug register can take that.");
        }

        _inRegisters.Add(point);
    }

    public void Remove(DebugPoint point)
    {
        _inRegisters.Remove(point);

        // The guest may have rewritten that code since, and another point may lie on the same byte.
        if (_patches.Remove(point, out (GuestAddress At, byte Original) patch) && memory.Read<byte>(patch.At) == _trap && !_patches.Values.Any(other => other.At == patch.At))
        {
            memory.Write(patch.At, patch.Original);
        }
    }

    public void RemoveAll()
    {
        DebugPoint[] all = [.. _patches.Keys, .. _inRegisters];
        foreach (DebugPoint point in all)
        {
            Remove(point);
        }
    }

    /// <summary>A byte of RAM as it would be with no breakpoint.</summary>
    public byte Read(GuestAddress at)
    {
        byte found = memory.Read<byte>(at);
        return found == _trap ? _patches.Values.Where(patch => patch.At == at).Select(patch => patch.Original).FirstOrDefault(found) : found;
    }

    /// <summary>The point that caused an exit. Null for a single step, and for a trap of the guest's own.</summary>
    public DebugPoint? CauseOf(KvmDebugExit exit) => (exit.Exception == BreakpointException
        ? _patches.Keys.Where(point => point.Address == exit.Pc)
        : _inRegisters.Where((_, slot) => (exit.Dr6 & (1UL << slot)) != 0)).Cast<DebugPoint?>().FirstOrDefault();

    private void Patch(DebugPoint point, GuestAddress? at)
    {
        if (at is not { } place || _patches.Count == MostPatches)
        {
            throw new MiniVmmException("A breakpoint cannot go there.");
        }

        if (!hasRegisters)
        {
            if (_inRegisters.Count == RegisterCount)
            {
                throw new MiniVmmException($"The lab allows {RegisterCount} breakpoints.");
            }

            _inRegisters.Add(point);
        }

        _patches[point] = (place, Read(place));
        memory.Write(place, _trap);
    }
}
