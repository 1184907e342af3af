using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kernels;

/// <summary>Builds <c>trouble.c</c> for the kit's kernel.</summary>
internal static class TroubleModule
{
    /// <summary>Prints a warning's words wherever a command can, which must not count as one.</summary>
    public const string Fakes = """
        words='WARNING: CPU: 0 PID: 1 at fake.c:1 fake+0x0/0x1'
        echo "$words"; echo "$words" >&2; echo "$words" >/dev/console
        for level in '' '<0>' '<4>'; do echo "$level$words" >/dev/kmsg; done
        printf 'x\n4,1,1,-;%s\n' "$words" >/dev/kmsg

        """;

    /// <returns>The module's path.</returns>
    public static string Build(Scratch scratch)
    {
        // Debian's Makefile only includes the real one, by the path that it would have if it were installed.
        ThisHost.Shell($$"""
            mkdir module; cp '{{Repository.Root}}/tests/Guest/Kernels/trouble.c' module; echo 'obj-m := trouble.o' > module/Kbuild
            headers=$(realpath '{{KitFiles.KernelFolder}}/headers')
            makefile=$(realpath "$headers/../$(sed -n 's|^include /usr/src/\(.*/Makefile\)$|\1|p' "$headers/Makefile")")
            env -u MAKEFLAGS make -s -C "$headers" -f "$makefile" M="$PWD/module" CONFIG_DEBUG_INFO_BTF_MODULES= KCFLAGS=-Werror modules
            objcopy --strip-debug module/trouble.ko trouble.ko
            """, scratch).Expect();
        return scratch["trouble.ko"];
    }
}
