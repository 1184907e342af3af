using System.Text.RegularExpressions;

namespace MiniVmm.Warnings;

/// <summary>Knows the line that says what a report of trouble is about.</summary>
internal static partial class Headlines
{
    /// <summary>
    /// The level matters, since lesser records start with words that a program chose: one that is named <c>BUG: x</c>
    /// has its segfault logged under that name. Only kmemleak reports at such a level.
    /// </summary>
    public static bool Match(LogRecord record) => record.Level <= LogRecord.Warning ? Trouble().IsMatch(record.Text) || IsOops(record) : Leak().IsMatch(record.Text);

    /// <summary>The line that numbers an oops. A fault has none before it, or else one that <see cref="LeadsToOops"/>.</summary>
    public static bool IsOops(LogRecord record) => Oops().IsMatch(record.Text);

    public static bool LeadsToOops(LogRecord record) => CauseOfOops().IsMatch(record.Text);

    /// <summary>The line in which <c>WARN()</c> says where it is.</summary>
    public static bool IsWarn(LogRecord record) => Warn().IsMatch(record.Text);

    [GeneratedRegex(
        """
        ^(
            WARNING:\ (?!.*mand\ mount\ option)                     # WARN(), lockdep, the unwinders
          | (watchdog:\ )?BUG[:\ ]                                  # faults, KASAN, KCSAN, KFENCE, KMSAN, slabs, pages, soft lockups
          | kernel\ BUG\ at\ | Kernel\ panic | UBSAN:\x20
          | (rcu:\ )?INFO:\ .*(detected\ (expedited\ )?stall|blocked\ .*for\ more\ than|can't\ die\ for|non-static\ key)
          | (NMI\ )?(watchdog:\ )?(CPU\d+:\ )?Watchdog\ detected\ hard\ LOCKUP
          | unregister_netdevice:\ waiting\ for | VFS:\ Busy\ inodes | sysfs:\ cannot\ create\ duplicate
          | unchecked\ MSR\ access | irq\ \d+:\ nobody\ cared | (mce:\ )?\[Hardware\ Error\]:\ CPU
          | (Slab|pagealloc:\ memory)\ corruption | pagealloc:\ single\ bit\ error | .*:\ NETDEV\ WATCHDOG:
        )
        """,
        RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture)]
    private static partial Regex Trouble();

    [GeneratedRegex(@": [0-9a-f]{4} \[#\d+\]( [A-Z_ ]*)?$")]
    private static partial Regex Oops();

    [GeneratedRegex("^(kernel BUG at |BUG: (kernel NULL pointer|unable to handle|.*stack guard page was hit))")]
    private static partial Regex CauseOfOops();

    [GeneratedRegex("^WARNING: (CPU: |.* CPU#)")]
    private static partial Regex Warn();

    [GeneratedRegex(@"^kmemleak: \d+ new suspected memory leaks")]
    private static partial Regex Leak();
}
