using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Exits;
using MiniVmm.UnitTests.Abi;

namespace MiniVmm.UnitTests.Exits;

public sealed class ExitNamingTests
{
    private const bool Intel = true, Amd = false;

    // The lab's CPU is AMD's, so Intel's codes are only held against the kernel's header.
    [Theory]
    [InlineData("EXTERNAL_INTERRUPT", 1, "INTR", 0x60, "the host took an interrupt (INTR)")]
    [InlineData("INTERRUPT_WINDOW", 7, "VINTR", 0x64, "the guest became ready for an interrupt (interrupt window)")]
    [InlineData("CPUID", 10, "CPUID", 0x72, "the guest asked what its CPU can do (CPUID)")]
    [InlineData("HLT", 12, "HLT", 0x78, "the guest had nothing to do (HLT)")]
    [InlineData("VMCALL", 18, "VMMCALL", 0x81, "the guest called KVM (hypercall)")]
    [InlineData("CR_ACCESS", 28, "WRITE_CR4", 0x14, "the guest used a control register (MOV CR)")]
    [InlineData("PAUSE_INSTRUCTION", 40, "PAUSE", 0x77, "the guest spun on a lock (PAUSE)")]
    [InlineData("APIC_WRITE", 56, "AVIC_UNACCELERATED_ACCESS", 0x402, "the guest used its interrupt controller (APIC access)")]
    [InlineData("EPT_VIOLATION", 48, "NPF", 0x400, "the guest touched memory that was not mapped yet (nested page fault)")]
    public void Both_makers_codes_get_one_name(string intelName, int intel, string amdName, int amd, string name)
    {
        new CHeaders("asm/vmx.h", "asm/svm.h").Equal($"EXIT_REASON_{intelName}", intel).Equal($"SVM_EXIT_{amdName}", amd).Check();
        Assert.All([Exit(intel, Intel), Exit(amd, Amd)], exit => Assert.Equal(name, ExitNames.OfExit(exit)));
    }

    [Fact]
    public void An_exit_is_counted_once_under_the_first_access_behind_it()
    {
        var exits = new VcpuExits(0, trace: null);
        KvmEvent[] events =
        [
            new(KvmEventKind.Mmio, 0xD000_0050, true),
            Exit(49, Intel), new(KvmEventKind.Mmio, 0xD000_1050, true),
            Exit(49, Intel), new(KvmEventKind.Mmio, 0xD000_1060), new(KvmEventKind.Mmio, 0xD000_1060),
            Exit(32, Intel), new(KvmEventKind.Msr, 0x6E0, true),
            Exit(30, Intel), new(KvmEventKind.Port, 0x3F8, true),
            Exit(999, Intel),
        ];
        Array.ForEach(events, happened => exits.Take(0, happened));

        Assert.Equal(
            [
                "1 the guest kicked a device (MMIO write, QueueNotify)",
                "1 the guest asked why a device interrupted (MMIO read, InterruptStatus)",
                "1 the guest set its timer (WRMSR 0x6e0)",
                "1 the guest used its serial console (OUT 0x3f8)",
            ],
            exits.Counts.Where(exit => exit.Value != 0).Select(exit => $"{exit.Value} {exit.Key}"));
    }

    [Fact]
    public void A_guest_cannot_make_up_names_without_end()
    {
        var exits = new VcpuExits(0, trace: null);
        for (ulong msr = 0; msr < 10_000; msr++)
        {
            exits.Take(0, Exit(0x7C, Amd));
            exits.Take(0, new KvmEvent(KvmEventKind.Msr, msr));
        }

        Assert.Equal(VcpuExits.MostNames, exits.Counts.Count);
    }

    [Fact]
    public void A_record_is_read_where_the_kernel_says_that_its_fields_are()
    {
        var ids = new List<string>();
        var tracepoints = new KvmTracepoints(
            name =>
            {
                ids.Add(name);
                return $"name: {name}\nID: {ids.Count}\nformat:\n"
                    + string.Concat("exit_reason ecx port gpa".Split(' ').Select(field => $"\tfield:unsigned int {field};\toffset:12;\tsize:4;\tsigned:0;\n"))
                    + string.Concat("isa write rw type".Split(' ').Select(field => $"\tfield:u32 {field};\toffset:8;\tsize:1;\tsigned:0;\n"));
            },
            withEntries: false);

        byte[] record = [(byte)(ids.IndexOf("kvm_msr") + 1), 0, 9, 9, 9, 9, 9, 9, 1, 9, 9, 9, 0xE0, 6, 0, 0, 9];
        Assert.Equal(new KvmEvent(KvmEventKind.Msr, 0x6E0, true), tracepoints.Decode(record));
    }

    [Fact]
    public void The_perf_interface_matches_the_header() => new CHeaders("linux/perf_event.h")
        .Constants(typeof(PerfConstants), "PERF_")
        .Equal("offsetof(struct perf_event_attr, clockid)", (int)Marshal.OffsetOf<PerfEventAttr>("Clockid"))
        .Equal("offsetof(struct perf_event_mmap_page, data_head)", TracepointRing.HeadOffset)
        .Equal("offsetof(struct perf_event_mmap_page, data_tail)", TracepointRing.TailOffset)
        .Check();

    private static KvmEvent Exit(int reason, bool isIntel) => new(KvmEventKind.Exit, (ulong)reason, isIntel);
}
