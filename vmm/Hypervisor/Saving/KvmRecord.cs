using MiniVmm.Kvm;

namespace MiniVmm.Saving;

/// <summary>One struct that KVM gives out and takes back. Nothing here needs to know its fields, since an ioctl's number holds its size.</summary>
internal readonly record struct KvmRecord(KvmRequest Get, KvmRequest Set)
{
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
