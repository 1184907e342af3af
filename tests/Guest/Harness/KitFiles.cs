using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Harness;

/// <summary>Parts of the guest kit, for tests that put a guest together themselves.</summary>
internal static class KitFiles
{
    /// <summary>Holds vmlinux, boot/, modules/ and headers/.</summary>
    public static string KernelFolder { get; } = Path.GetDirectoryName(new GuestKit(NullLogger.Instance).KernelAsync(CancellationToken.None).Result)!;
}
