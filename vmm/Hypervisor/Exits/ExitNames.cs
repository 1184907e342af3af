using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Virtio;
using MiniVmm.Plans;

namespace MiniVmm.Exits;

/// <summary>Says what an exit was for, in plain words, and then in brackets what the CPU gave as its reason. Scripts read these names.</summary>
internal static class ExitNames
{
    public const string Unknown = "unknown";
    public const string Kick = "the guest kicked a device";

    private const string HostInterrupt = "the host took an interrupt (INTR)", Window = "the guest became ready for an interrupt (interrupt window)";
    private const string Halt = "the guest had nothing to do (HLT)", Pause = "the guest spun on a lock (PAUSE)", Cpuid = "the guest asked what its CPU can do (CPUID)";
    private const string Hypercall = "the guest called KVM (hypercall)", NewPage = "the guest touched memory that was not mapped yet (nested page fault)";
    private const string ControlRegister = "the guest used a control register (MOV CR)", DebugRegister = "the guest used a debug register (MOV DR)";
    private const string Exception = "the guest raised an exception, or the host took an NMI (exception)", Crash = "the guest triple-faulted (shutdown)";
    private const string Apic = "the guest used its interrupt controller", Timer = "the guest set its timer", EndOfInterrupt = "the guest ended an interrupt";
    private const string Ipi = "the guest interrupted a vCPU", Nested = "the guest ran a guest of its own (virtualisation instruction)";
    private const string Xsetbv = "the guest chose its vector registers (XSETBV)", Tlb = "the guest dropped an address translation (INVLPG)";
    private const string Counter = "the guest read a performance counter (RDPMC)", Cache = "the guest flushed its caches (WBINVD)";

    private const uint FirstApicMsr = 0x800, LastApicMsr = 0x8FF;

    /// <summary>By the exit codes of <c>asm/vmx.h</c> and <c>asm/svm.h</c>. Null for one that has no name here.</summary>
    public static string? OfExit(KvmEvent exit) => exit.Flag ? OfIntel((ushort)exit.Number) : OfAmd(exit.Number);

    /// <summary>For the first access that KVM made while it handled an exit.</summary>
    public static string OfAccess(KvmEvent access) => access.Kind switch
    {
        KvmEventKind.Msr => $"{OfMsr(access.Number, access.Flag)} ({(access.Flag ? "WRMSR" : "RDMSR")} 0x{access.Number:x})",
        KvmEventKind.Port => OfPort(access.Number, access.Flag ? "OUT" : "IN"),
        _ => OfAddress(access.Number, access.Flag),
    };

    private static string? OfIntel(ushort reason) => reason switch
    {
        0 => Exception,
        1 => HostInterrupt,
        2 => Crash,
        7 or 8 or 43 => Window,
        10 => Cpuid,
        12 => Halt,
        14 or 58 => Tlb,
        15 => Counter,
        18 => Hypercall,
        (>= 19 and <= 27) or 50 or 53 => Nested,
        28 => ControlRegister,
        29 => DebugRegister,
        40 => Pause,
        44 or 56 => $"{Apic} (APIC access)",
        45 => $"{EndOfInterrupt} (virtualised EOI)",
        48 or 49 => NewPage,
        52 => "the guest's timer ran out (preemption timer)",
        54 => Cache,
        55 => Xsetbv,
        _ => null,
    };

    private static string? OfAmd(ulong reason) => reason switch
    {
        < 0x20 or 0x65 => ControlRegister,
        < 0x40 => DebugRegister,
        < 0x60 or 0x61 => Exception,
        0x60 or 0x62 => HostInterrupt,
        0x64 or 0x74 => Window,
        0x6F => Counter,
        0x72 => Cpuid,
        0x77 => Pause,
        0x78 or 0xA6 => Halt,
        0x79 or 0xA2 => Tlb,
        0x7F => Crash,
        0x81 => Hypercall,
        0x7A or (>= 0x80 and <= 0x85) => Nested,
        0x89 => Cache,
        0x8D => Xsetbv,
        0x400 => NewPage,
        0x401 => $"{Ipi} (AVIC)",
        0x402 => $"{Apic} (APIC access)",
        _ => null,
    };

    private static string OfMsr(ulong msr, bool isWrite) => msr switch
    {
        0x6E0 => isWrite ? Timer : "the guest read its timer",
        >= FirstApicMsr and <= LastApicMsr => OfApicRegister((msr - FirstApicMsr) << 4),
        0x48 or 0x49 or 0x10B => "the guest guarded against speculation",
        0xE7 or 0xE8 => "the guest measured its CPU's speed",
        >= 0x4B56_4D00 and <= 0x4B56_4DFF => "the guest used a service of KVM's",
        _ => $"the guest {(isWrite ? "wrote" : "read")} a model-specific register",
    };

    private static string OfApicRegister(ulong offset) => offset switch
    {
        0xB0 => EndOfInterrupt,
        0x300 or 0x310 or 0x3F0 => Ipi,
        0x320 or 0x380 or 0x3E0 => Timer,
        _ => Apic,
    };

    private static string OfPort(ulong port, string instruction) => port switch
    {
        >= Uart.FirstPort and < Uart.FirstPort + Uart.PortCount => "the guest used its serial console",
        Rtc.IndexPort or Rtc.DataPort => "the guest used its real-time clock",
        0x20 or 0x21 or 0xA0 or 0xA1 or 0x4D0 or 0x4D1 => "the guest used the old interrupt controller",
        (>= 0x40 and <= 0x43) or 0x61 => "the guest used the old timer",
        >= 0xCF8 and <= 0xCFF => "the guest looked for PCI devices",
        _ => null,
    } is { } purpose ? $"{purpose} ({instruction} 0x{port:x})" : $"the guest used another I/O port ({instruction})";

    private static string OfAddress(ulong address, bool isWrite)
    {
        (string access, ulong offset) = (isWrite ? "MMIO write" : "MMIO read", address % MmioTransport.WindowSize);
        return address switch
        {
            >= MemoryMap.VirtioRegisters and < MemoryMap.SharedRegions => (MmioRegister)offset switch
            {
                MmioRegister.QueueNotify => $"{Kick} ({access}, QueueNotify)",
                MmioRegister.InterruptStatus => $"the guest asked why a device interrupted ({access}, InterruptStatus)",
                MmioRegister.InterruptAck => $"the guest acknowledged an interrupt ({access}, InterruptACK)",
                _ => $"the guest set a device up ({access})",
            },
            _ when address - offset == MemoryMap.LocalApic => $"{OfApicRegister(offset)} ({access}, APIC 0x{offset:x})",
            _ when address - offset == MemoryMap.IoApic => $"the guest routed an interrupt ({access}, I/O APIC)",
            _ => $"the guest touched an address that has no device ({access})",
        };
    }
}
