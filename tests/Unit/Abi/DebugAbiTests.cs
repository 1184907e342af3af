using MiniVmm.Debugging;
using MiniVmm.Kvm;

namespace MiniVmm.UnitTests.Abi;

public class DebugAbiTests
{
    [Fact]
    public void The_debugger_matches_kvm() => new CHeaders("linux/kvm.h")
        .Constants(typeof(GuestDebugControl), "KVM_GUESTDBG_")
        .Struct<KvmGuestDebug>("struct kvm_guest_debug", ("Debugreg", "arch.debugreg"))
        .Struct<KvmDebugExit>("struct kvm_debug_exit_arch")
        .Equal("sizeof(struct kvm_regs)", new RegisterFile().General.Length)
        .Equal("sizeof(struct kvm_sregs)", new RegisterFile().Special.Length)
        .Equal("sizeof(struct kvm_xsave)", new RegisterFile().Xsave.Length)
        .Check();
}
