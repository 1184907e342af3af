using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kvm;

/// <summary>A descriptor of KVM itself, of a VM or of a vCPU. Each method is one ioctl, and throws if it fails.</summary>
internal sealed unsafe class KvmHandle(int number) : Descriptor(number)
{
    public int Call(KvmRequest request, int argument = 0) => Checked(ioctl(Number, (int)request, (void*)argument), request);

    public void Set<T>(KvmRequest request, T argument)
        where T : unmanaged => Checked(ioctl(Number, (int)request, &argument), request);

    public T Get<T>(KvmRequest request, T argument = default)
        where T : unmanaged
    {
        Checked(ioctl(Number, (int)request, &argument), request);
        return argument;
    }

    /// <summary>For a struct that KVM reads, writes or both, and whose size only the caller knows.</summary>
    public int Exchange(KvmRequest request, Span<byte> argument)
    {
        fixed (byte* start = argument)
        {
            return Checked(ioctl(Number, (int)request, start), request);
        }
    }

    private static int Checked(int result, KvmRequest request) => result >= 0
        ? result
        : throw Errno.Failure($"have KVM do {request}", "Run 'minivmm doctor' to check this host.");
}
