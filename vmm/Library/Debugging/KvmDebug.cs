using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MiniVmm.Debugging;

// What linux/kvm.h has for debuggers, under the header's names.

internal enum DebugRequest : uint
{
    SetMpState = 0x4004_AE99,
    SetGuestDebug = 0x4048_AE9B,
    GetXsave = 0x9000_AEA4,
    SetXsave = 0x5000_AEA5,
    KvmclockCtrl = 0xAEAD,
}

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
