using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Kvm;
using MiniVmm.Saving;

namespace MiniVmm.UnitTests.Abi;

public class KvmAbiTests
{
    private readonly CHeaders _headers = new("linux/kvm.h");

    [Fact]
    public void Constants_match() => _headers
        .Constants(typeof(KvmRequest), "KVM_")
        .Constants(typeof(KvmCapability), "KVM_CAP_")
        .Constants(typeof(KvmExit), "KVM_EXIT_")
        .Constants(typeof(KvmMpState), "KVM_MP_STATE_")
        .Constants(typeof(KvmConstants), "KVM_", ("CpuidFlagSignificantIndex", "KVM_CPUID_FLAG_SIGNIFCANT_INDEX"))
        .Equal("sizeof(struct kvm_mp_state)", sizeof(KvmMpState))
        .Check();

    [Fact]
    public void Structs_match() => _headers
        .Struct<KvmUserspaceMemoryRegion>("struct kvm_userspace_memory_region")
        .Struct<KvmPitConfig>("struct kvm_pit_config")
        .Struct<KvmReinjectControl>("struct kvm_reinject_control")
        .Struct<KvmIrqfd>("struct kvm_irqfd")
        .Struct<KvmIrqLevel>("struct kvm_irq_level")
        .Struct<KvmMsi>("struct kvm_msi")
        .Struct<KvmIoeventfd>("struct kvm_ioeventfd")
        .Struct<KvmRegs>("struct kvm_regs")
        .Struct<KvmSegment>("struct kvm_segment")
        .Struct<KvmDtable>("struct kvm_dtable")
        .Struct<KvmSregs>("struct kvm_sregs")
        .Struct<KvmXcrs>("struct kvm_xcrs", ("Xcr", "xcrs[0].xcr"), ("Value", "xcrs[0].value"))
        .Struct<KvmCpuidEntry2>("struct kvm_cpuid_entry2")
        .Struct<Msr>("struct kvm_msr_entry")
        .Struct<KvmStatsHeader>("struct kvm_stats_header")
        .Struct<KvmStatsDesc>("struct kvm_stats_desc")
        .Check();

    [Fact]
    public void Structs_that_end_in_an_array_match() => _headers
        .Fields<KvmMsrs>("struct kvm_msrs", ("Index", "entries[0].index"), ("Data", "entries[0].data"))
        .Equal("sizeof(struct kvm_msrs) + sizeof(struct kvm_msr_entry)", Unsafe.SizeOf<KvmMsrs>())
        .Equal("offsetof(struct kvm_cpuid2, nent)", Marshal.OffsetOf<KvmCpuid2>(nameof(KvmCpuid2.Nent)))
        .Equal("offsetof(struct kvm_cpuid2, entries)", Marshal.OffsetOf<KvmCpuid2>(nameof(KvmCpuid2.Entries)))
        .Equal("offsetof(struct kvm_signal_mask, sigset) + 8", Unsafe.SizeOf<KvmSignalMask>())
        .Check();

    [Fact]
    public void The_run_page_matches() => _headers
        .Fields<KvmRun>("struct kvm_run", ("HardwareEntryFailureReason", "fail_entry.hardware_entry_failure_reason"), ("Suberror", "internal.suberror"))
        .Struct<KvmIoExit>("typeof(((struct kvm_run *)0)->io)")
        .Struct<KvmMmioExit>("typeof(((struct kvm_run *)0)->mmio)")
        .Check();
}
