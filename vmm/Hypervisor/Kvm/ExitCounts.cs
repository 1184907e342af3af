namespace MiniVmm.Kvm;

/// <summary>VM exits by cause, from KVM's own counters, summed over the vCPUs.</summary>
/// <param name="Total">Every exit, whether KVM or the VMM handled it.</param>
/// <param name="Mmio">MMIO accesses that reached the VMM. KVM does not count those it ends itself, such as a kick on an ioeventfd.</param>
/// <param name="PortIo">Port I/O: the console, the RTC and the legacy interrupt controller and timer.</param>
/// <param name="Halt">The guest had nothing to do.</param>
/// <param name="HostInterrupt">A host interrupt stopped the vCPU: a timer, or the signal that an interrupt awaits injection. KVM does not say which.</param>
/// <param name="InterruptWindow">The guest became ready for an interrupt that KVM was waiting to inject.</param>
/// <param name="PageFault">The guest touched memory that KVM had yet to map.</param>
/// <param name="Other">The rest, which KVM does not tell apart: ioeventfd kicks, APIC and MSR accesses, CPUID, PAUSE.</param>
/// <param name="InterruptsInjected">Interrupts that KVM injected. These are not exits, and no part of <paramref name="Total"/>.</param>
/// <param name="InterruptsPosted">The CPU delivers interrupts itself (APICv or AVIC), and <paramref name="InterruptsInjected"/> leaves those out.</param>
internal sealed record ExitCounts(
    long Total,
    long Mmio,
    long PortIo,
    long Halt,
    long HostInterrupt,
    long InterruptWindow,
    long PageFault,
    long Other,
    long InterruptsInjected,
    bool InterruptsPosted = false);
