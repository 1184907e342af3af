using System.Runtime.Intrinsics.X86;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kvm;

/// <summary>Whether this host's KVM can boot Linux.</summary>
internal static class KvmSupport
{
    private const string Device = "/dev/kvm";

    public static bool HasAvic => IsOn("kvm_amd/parameters/avic");

    /// <summary>Whether the CPU delivers interrupts to a guest by itself, so that KVM does not count them.</summary>
    public static bool PostsInterrupts => HasAvic || IsOn("kvm_intel/parameters/enable_apicv");

    /// <summary>Null if it can; otherwise the cause and the remedy.</summary>
    public static string? Probe()
    {
        using KvmHandle? kvm = TryOpen(out string? obstacle);
        return obstacle;
    }

    public static KvmHandle Open() => TryOpen(out string? obstacle) ?? throw new MiniVmmException(obstacle!);

    /// <summary>A /dev/kvm without the CPU's help is PVM, which opens and runs small guests but cannot run a stock kernel.</summary>
    public static string? Obstacle(int openError, bool cpuCanVirtualise)
    {
        const string Enable = "Turn on virtualisation in the firmware, or nested virtualisation if this machine is itself a VM.";
        return (openError, cpuCanVirtualise) switch
        {
            (0, true) => null,
            (0, false) => $"{Device} opens, but this CPU has neither VMX nor SVM, so it cannot boot Linux. {Enable}",
            _ when openError == EACCES || openError == EPERM =>
                $"You have no permission to open {Device}. Join its group ('sudo usermod -aG kvm $USER') and log in again; give a container '--device {Device}'.",
            (_, false) => $"There is no {Device}, and this CPU has neither VMX nor SVM. {Enable}",
            _ => $"There is no working {Device} ({Errno.Describe(openError)}). Load KVM ('sudo modprobe kvm_intel' or 'kvm_amd'); give a container '--device {Device}'.",
        };
    }

    private static KvmHandle? TryOpen(out string? obstacle)
    {
        using var file = Descriptor.TryOpen(Device, O_RDWR);
        obstacle = Obstacle(file is null ? Errno.Last : 0, CpuCanVirtualise());
        if (obstacle is null && ioctl(file!.Number, (int)KvmRequest.GetApiVersion, 0) != KvmConstants.ApiVersion)
        {
            obstacle = $"{Device} does not answer as KVM does. Check that it is the kernel's own device: character 10, 232.";
        }

        if (obstacle is not null)
        {
            return null;
        }

        var kvm = new KvmHandle(file!.Number);
        file.SetHandleAsInvalid();
        return kvm;
    }

    private static bool IsOn(string parameter) => KernelText.Read($"/sys/module/{parameter}") is "Y" or "1";

    private static bool CpuCanVirtualise()
    {
        const int Vmx = 1 << 5, Svm = 1 << 2;
        return X86Base.IsSupported && ((X86Base.CpuId(1, 0).Ecx & Vmx) != 0 || (X86Base.CpuId(unchecked((int)0x8000_0001), 0).Ecx & Svm) != 0);
    }
}
