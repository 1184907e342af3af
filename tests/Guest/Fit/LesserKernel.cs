using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Fit;

/// <summary>The kit's kernel, made to stand for one that has less.</summary>
internal static class LesserKernel
{
    /// <summary>Makes <c>vmlinux-less</c>, with a config beside it that denies options which are built in.</summary>
    public static string Denying(Scratch scratch, params string[] options)
    {
        ThisHost.Shell($"""
            ln -s '{KitFiles.KernelFolder}/vmlinux' vmlinux-less
            grep -Ev '^CONFIG_({string.Join('|', options)})=' '{KitFiles.KernelFolder}'/boot/config-* > config-less
            """, scratch).Expect();
        return scratch["vmlinux-less"];
    }

    /// <summary>Makes the folder <c>modules</c> with these alone, and builds the kit's parts now: a compiler is slow in the lab.</summary>
    public static async Task WithholdAllButAsync(Scratch scratch, string kernel, params string[] modules)
    {
        Directory.CreateDirectory(scratch["modules/kernel"]);
        foreach (string name in modules)
        {
            string file = Directory.GetFiles($"{KitFiles.KernelFolder}/modules/kernel", $"{name}.ko*", SearchOption.AllDirectories).Single();
            File.Copy(file, scratch[$"modules/kernel/{Path.GetFileName(file)}"]);
        }

        await new GuestKit(NullLogger.Instance).PrepareAsync(kernel, scratch["modules"], pollingDriver: true, default);
    }
}
