using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

/// <summary>The kernel of <c>tiny_guest.c</c>, for tests that need a real vCPU but not Linux. It is an ELF file with no PVH note.</summary>
internal static class TinyGuest
{
    private static readonly Lazy<string> Built = new(Build);

    public static string Kernel => Built.Value;

    /// <summary>Boots it with an initrd of its own, so that its console is standard output.</summary>
    public static Outcome Run(string action, params string[] options) =>
        KvmHost.Run(["--kernel", Kernel, "--initrd", Kernel, "--cmdline", action, .. options]);

    private static string Build()
    {
        var kernel = Path.Combine(AppContext.BaseDirectory, "tiny_guest");
        ThisHost.Shell($"""
            gcc -Os -Wall -Wextra -Werror -ffreestanding -nostdlib -static -fno-pie -no-pie -mgeneral-regs-only -fno-stack-protector \
                -Wl,-N,-Ttext=0x100000,--build-id=none -o '{kernel}' tests/Guest/Machines/tiny_guest.c
            """).Expect();
        return kernel;
    }
}
