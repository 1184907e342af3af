using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

/// <summary>The small C programs beside the tests, for what busybox cannot do.</summary>
internal static class GuestProgram
{
    /// <summary>Leaves a static executable of that name in the scratch folder.</summary>
    public static void Build(string name, Scratch scratch, string folder = "Disks") =>
        ThisHost.Shell($"gcc -O2 -static -Wall -Wextra -Werror -o {name} '{Repository.Root}/tests/Guest/{folder}/{name}.c'", scratch).Expect();
}
