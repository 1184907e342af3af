using System.Runtime.InteropServices;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>Root without its capabilities is held to the modes of its own files, like anyone else.</summary>
internal static class OrdinaryUser
{
    private const long Capget = 125, Capset = 126;
    private const uint Version3 = 0x2008_0522;

    public static T Does<T>(Func<T> work)
    {
        // Each half has the effective, the permitted and the inheritable set.
        var before = new uint[6];
        Assert.Equal(0, syscall(Capget, [Version3, 0], before));
        Assert.Equal(0, syscall(Capset, [Version3, 0], [0, before[1], before[2], 0, before[4], before[5]]));
        try
        {
            return work();
        }
        finally
        {
            Assert.Equal(0, syscall(Capset, [Version3, 0], before));
        }
    }

    [DllImport("libc")]
    private static extern long syscall(long number, uint[] header, [In, Out] uint[] sets);
}
