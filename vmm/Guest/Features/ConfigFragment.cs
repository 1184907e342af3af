namespace MiniVmm.Features;

/// <summary>What <c>minivmm kit --kconfig</c> prints: all that MiniVmm can use, for Linux's <c>merge_config.sh</c>.</summary>
internal static class ConfigFragment
{
    /// <summary>No guest is refused for lack of these, but each spares it something.</summary>
    private static readonly string[] Comforts =
    [
        "64BIT", "SMP", "X86_X2APIC", "PRINTK", "SERIAL_8250_PNP", "UNIX98_PTYS", "BINFMT_SCRIPT", "MULTIUSER", "FUTEX", "EPOLL",
        "FILE_LOCKING", "PROC_SYSCTL", "UNIX", "MODULE_UNLOAD", "TMPFS_XATTR", "IKCONFIG",
    ];

    public static string Text()
    {
        List<string> lines = ["# All that MiniVmm can use. Add it to a kernel's config with scripts/kconfig/merge_config.sh."];
        HashSet<string> named = [];
        foreach (KernelFeature feature in KernelFeature.All)
        {
            AddGroup(feature.Name, [.. feature.Needs, .. feature.Options.Select(option => option.Name)]);
        }

        AddGroup("what ordinary programs expect, and a copy of the config in the kernel", Comforts);
        return $"{string.Join('\n', lines)}\n";

        void AddGroup(string heading, string[] options)
        {
            lines.AddRange(["", $"# For {heading}"]);
            foreach (string option in options)
            {
                if (named.Add(option))
                {
                    lines.Add($"CONFIG_{option}=y");
                }
            }
        }
    }
}
