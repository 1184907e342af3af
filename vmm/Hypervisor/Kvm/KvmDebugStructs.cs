using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MiniVmm.Kvm;

// What linux/kvm.h has for debuggers, under the header's names.

[Flags]
internal enum GuestDebugControl : uint
{
    Enable = 1,
    Singlestep = 2,
    UseSwBp = 0x1_0000,
    UseHwBp = 0x2_0000,
    InjectBp = 0x8_0000,
    Blockirq = 0x10_0000,
}

[InlineArray(8)]
internal struct DebugRegisters
{
    private ulong _first;
}

[StructLayout(LayoutKind.Sequential)]
internal struct KvmGuestDebug
{
    public GuestDebugControl Control;
    public DebugRegisters Debugreg;
}
