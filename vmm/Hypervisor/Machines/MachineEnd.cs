namespace MiniVmm.Machines;

internal enum EndCause
{
    PowerOff,
    Reboot,

    /// <summary>Every vCPU has halted with interrupts off, so nothing can wake the guest.</summary>
    Halt,
    Panic,
    TripleFault,

    /// <summary>KVM or a device could not go on. The host's fault, not the guest's.</summary>
    HostError,

    /// <summary>The machine was disposed while the guest still ran.</summary>
    Stopped,
}

/// <summary>Why a machine stopped running.</summary>
/// <param name="Cause">The kind of ending.</param>
/// <param name="Detail">For a triple fault or a host error: what happened, then the vCPU's registers. Never guest text.</param>
internal sealed record MachineEnd(EndCause Cause, string? Detail = null);
