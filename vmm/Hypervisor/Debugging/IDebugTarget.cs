namespace MiniVmm.Debugging;

/// <summary>Numbered as in gdb's <c>Z</c> packets.</summary>
internal enum PointKind
{
    Software,
    Hardware,
    Write,
    Read,
    Access,
}

/// <summary>A breakpoint or a watchpoint.</summary>
internal readonly record struct DebugPoint(PointKind Kind, ulong Address, int Length);

internal enum StopCause
{
    Interrupted,
    Stepped,
    Point,
    Crashed,
}

internal sealed record Stop(int Cpu, StopCause Cause, DebugPoint Point = default);

internal enum Resumption
{
    Stay,
    Continue,
    Step,
}

/// <summary>A guest as gdb sees it. All but <see cref="Halt"/> and <see cref="Kill"/> need it stopped.</summary>
/// <remarks>A member throws <see cref="MiniVmmException"/> for what the guest cannot do.</remarks>
internal interface IDebugTarget
{
    int CpuCount { get; }

    /// <summary>Returns once every vCPU stands still, with the reason.</summary>
    Stop Halt();

    /// <summary>One action for each vCPU. The target then tells its session when one of them has stopped by itself.</summary>
    void Resume(Resumption[] actions);

    RegisterFile ReadRegisters(int cpu);

    void WriteRegisters(int cpu, RegisterFile registers);

    /// <summary>Returns how many bytes came before the first address that is not mapped.</summary>
    int Read(int cpu, ulong address, Span<byte> destination);

    void Write(int cpu, ulong address, ReadOnlySpan<byte> source);

    void Insert(int cpu, DebugPoint point);

    void Remove(DebugPoint point);

    /// <summary>Removes every point, and lets the guest run.</summary>
    void Detach();

    void Kill();
}
