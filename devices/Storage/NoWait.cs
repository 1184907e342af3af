using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>How the kernel turns down an operation that carries RWF_NOWAIT.</summary>
internal static class NoWait
{
    /// <summary>This file never takes the flag. Older kernels say so with EINVAL.</summary>
    public static bool IsUnsupported(int result) => result == -EOPNOTSUPP || result == -EINVAL;

    /// <summary>Linux 5.9 and 5.10 may also decline by reading nothing, as if the file had ended.</summary>
    public static bool WasDeclined(int result) => result == 0 || result == -EAGAIN || IsUnsupported(result);
}
