using MiniVmm.Kvm;

namespace MiniVmm.Saving;

/// <summary>The ioctls of <c>linux/kvm.h</c> that only saving and restoring need.</summary>
internal enum StateRequest : uint
{
    GetMsrIndexList = 0xC004_AE02,
    GetIrqchip = 0xC208_AE62,
    SetIrqchip = 0x8208_AE63,
    SetClock = 0x4030_AE7B,
    GetClock = 0x8030_AE7C,
    GetLapic = 0x8400_AE8E,
    SetLapic = 0x4400_AE8F,
    SetMpState = 0x4004_AE99,
    GetPit2 = 0x8070_AE9F,
    SetPit2 = 0x4070_AEA0,
    GetVcpuEvents = 0x8040_AE9F,
    SetVcpuEvents = 0x4040_AEA0,
    GetDebugregs = 0x8080_AEA1,
    SetDebugregs = 0x4080_AEA2,
    GetTscKhz = 0xAEA3,
    GetXsave = 0x9000_AEA4,
    SetXsave = 0x5000_AEA5,
    GetXcrs = 0x8188_AEA6,
    KvmclockCtrl = 0xAEAD,
}

/// <summary>One struct that KVM gives out and takes back. Nothing here needs to know its fields, since an ioctl's number holds its size.</summary>
internal readonly record struct KvmRecord(KvmRequest Get, KvmRequest Set)
{
    public KvmRecord(StateRequest get, StateRequest set)
        : this((KvmRequest)get, (KvmRequest)set)
    {
    }

    private int Size => (int)((uint)Get >> 16) & 0x3FFF;

    /// <summary><paramref name="which"/> is the struct's first field, where that chooses among several.</summary>
    public void Save(KvmHandle handle, BinaryWriter saved, byte which = 0)
    {
        byte[] bytes = new byte[Size];
        bytes[0] = which;
        handle.Exchange(Get, bytes);
        saved.Write(bytes);
    }

    public byte[] Read(BinaryReader saved)
    {
        byte[] bytes = new byte[Size];
        saved.BaseStream.ReadExactly(bytes);
        return bytes;
    }

    public void Restore(KvmHandle handle, BinaryReader saved) => handle.Exchange(Set, Read(saved));
}
