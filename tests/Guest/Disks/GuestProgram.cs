using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

/// <summary>The small C programs in this folder, for what busybox cannot do.</summary>
internal static class GuestProgram
{
    /// <summary>Leaves a static executable of that name in the scratch folder.</summary>
    public static void Build(string name, Scratch scratch) =>
        ThisHost.Shell($"gcc -O2 -static -Wall -Wextra -Werror -o {name} '{Repository.Root}/tests/Guest/Disks/{name}.c'", scratch).Expect();
}
