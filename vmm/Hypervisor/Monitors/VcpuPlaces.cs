using MiniVmm.Kvm;

namespace MiniVmm.Monitors;

/// <summary>Says where vCPUs stand, for a guest that can no longer say so itself.</summary>
internal static class VcpuPlaces
{
    private const ulong InterruptFlag = 1 << 9;
    private const int RingBits = 3;

    /// <summary>A line for each. They must be held.</summary>
    public static string Describe(IEnumerable<Vcpu> vcpus) =>
        string.Join('\n', vcpus.Select((vcpu, index) => $"  vCPU {index} {Describe(vcpu)}"));

    private static string Describe(Vcpu vcpu)
    {
        KvmRegs registers = vcpu.Registers;
        string activity = vcpu.RunState switch
        {
            KvmMpState.Uninitialized or KvmMpState.InitReceived => "was never started, and stands",
            KvmMpState.Halted => "is halted",
            _ => "runs",
        };
        string place = (vcpu.SpecialRegisters.Cs.Selector & RingBits) == 0 ? "the kernel" : "a program";
        string interrupts = (registers.Rflags & InterruptFlag) == 0 ? "off" : "on";
        return $"{activity} in {place}, with interrupts {interrupts}: RIP={registers.Rip:x16} RSP={registers.Rsp:x16}";
    }
}
