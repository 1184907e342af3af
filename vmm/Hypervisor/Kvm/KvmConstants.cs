namespace MiniVmm.Kvm;

/// <summary>The ioctl numbers of <c>linux/kvm.h</c>. Each encodes its direction and the size of its argument.</summary>
internal enum KvmRequest : uint
{
    // Of KVM itself.
    GetApiVersion = 0xAE00,
    CreateVm = 0xAE01,
    GetMsrIndexList = 0xC004_AE02,
    CheckExtension = 0xAE03,
    GetVcpuMmapSize = 0xAE04,
    GetSupportedCpuid = 0xC008_AE05,

    // Of a VM.
    CreateVcpu = 0xAE41,
    SetUserMemoryRegion = 0x4020_AE46,
    SetTssAddr = 0xAE47,
    CreateIrqchip = 0xAE60,
    IrqLine = 0x4008_AE61,
    GetIrqchip = 0xC208_AE62,
    SetIrqchip = 0x8208_AE63,
    ReinjectControl = 0xAE71,
    Irqfd = 0x4020_AE76,
    CreatePit2 = 0x4040_AE77,
    Ioeventfd = 0x4040_AE79,
    SetClock = 0x4030_AE7B,
    GetClock = 0x8030_AE7C,
    GetPit2 = 0x8070_AE9F,
    SetPit2 = 0x4070_AEA0,
    SignalMsi = 0x4020_AEA5,

    // Of a vCPU.
    Run = 0xAE80,
    GetRegs = 0x8090_AE81,
    SetRegs = 0x4090_AE82,
    GetSregs = 0x8138_AE83,
    SetSregs = 0x4138_AE84,
    GetMsrs = 0xC008_AE88,
    SetMsrs = 0x4008_AE89,
    SetSignalMask = 0x4004_AE8B,
    GetLapic = 0x8400_AE8E,
    SetLapic = 0x4400_AE8F,
    SetCpuid2 = 0x4008_AE90,
    GetMpState = 0x8004_AE98,
    SetMpState = 0x4004_AE99,
    SetGuestDebug = 0x4048_AE9B,
    GetVcpuEvents = 0x8040_AE9F,
    SetVcpuEvents = 0x4040_AEA0,
    GetDebugregs = 0x8080_AEA1,
    SetDebugregs = 0x4080_AEA2,
    GetTscKhz = 0xAEA3,
    GetXsave = 0x9000_AEA4,
    SetXsave = 0x5000_AEA5,
    GetXcrs = 0x8188_AEA6,
    SetXcrs = 0x4188_AEA7,
    KvmclockCtrl = 0xAEAD,
    GetStatsFd = 0xAECE,
}

internal enum KvmCapability
{
    TscDeadlineTimer = 72,
    BinaryStatsFd = 203,
}

internal enum KvmExit : uint
{
    Io = 2,
    Debug = 4,
    Mmio = 6,
    Shutdown = 8,
    FailEntry = 9,
    InternalError = 17,
}

internal enum KvmMpState : uint
{
    Uninitialized = 1,
    InitReceived = 2,
    Halted = 3,
}

internal static class KvmConstants
{
    public const int ApiVersion = 12;
    public const byte ExitIoOut = 1;
    public const uint InternalErrorEmulation = 1;
    public const uint PitSpeakerDummy = 1;
    public const uint IoeventfdFlagDatamatch = 1;
    public const uint CpuidFlagSignificantIndex = 1;
}
