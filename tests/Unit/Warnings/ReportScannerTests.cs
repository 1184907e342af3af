using System.Text;
using MiniVmm.Warnings;

namespace MiniVmm.UnitTests.Warnings;

/// <summary>The kinds that Debian's kernel cannot make, in the form and at the level that Linux 6.12 prints them. A line here is its level, then its text.</summary>
public sealed class ReportScannerTests
{
    private const string Cut = "4 ------------[ cut here ]------------";
    private const string End = "4 ---[ end trace 0000000000000000 ]---";
    private const string Rule = "3 ==================================================================";
    private const string Warn = "4 WARNING: CPU: 0 PID: 7 at a.c:1 a+0x1/0x2";
    private const string Stack = "4  b+0x3/0x4";
    private const string Pause = "pause";

    public static TheoryData<string[]> Reports =>
    [
        [Cut, "4 refcount_t: underflow; use-after-free.", Warn, Stack, End],
        [Cut, "4 WARNING: a.c:1 at a+0x1/0x2, CPU#0: sh/7", Stack, End],
        [Cut, "4 BUG: the message of a WARN()", Warn, Stack, End],
        [Cut, Warn, Pause, Stack, End],
        ["3 list_add corruption. prev is NULL.", Cut, "2 kernel BUG at lib/list_debug.c:25!", "4 invalid opcode: 0000 [#1] PREEMPT SMP NOPTI", Stack, End],
        ["4 Oops: general protection fault, probably for non-canonical address 0xdead000000000100: 0000 [#2] SMP KASAN", Stack, End],
        [Rule, "3 BUG: KASAN: slab-use-after-free in a+0x1/0x2", Stack, "3 Freed by task 7:", Stack, Rule],
        [Rule, "3 BUG: KCSAN: data-race in a / b", Stack, Rule],
        [Rule, "3 BUG: KFENCE: invalid free in a+0x1/0x2", Stack, Rule],
        [Rule, "3 BUG: KMSAN: uninit-value in a+0x1/0x2", Stack, Rule],
        [Cut, "3 UBSAN: shift-out-of-bounds in a.c:1:2", Stack, End],
        [Rule, "4 WARNING: possible circular locking dependency detected", "4  *** DEADLOCK ***", Stack],
        [Rule, "4 WARNING: suspicious RCU usage", Stack],
        ["3 INFO: trying to register non-static key.", Stack],
        ["3 BUG: sleeping function called from invalid context at a.c:1", Stack],
        ["3 rcu: INFO: rcu_preempt self-detected stall on CPU", Stack],
        ["3 rcu: INFO: rcu_sched detected expedited stalls on CPUs/tasks: { 1-.... }", Stack],
        ["3 INFO: rcu_tasks detected stalls on tasks:", Stack],
        ["0 watchdog: BUG: soft lockup - CPU#0 stuck for 22s! [sh:7]", Stack],
        ["0 watchdog: Watchdog detected hard LOCKUP on cpu 1", Stack],
        ["0 BUG: workqueue lockup - pool cpus=0 stuck for 31s!"],
        ["1 BUG: Bad page state in process sh  pfn:01234", Stack],
        ["0 unregister_netdevice: waiting for veth0 to become free. Usage count = 2"],
        ["2 dummy eth0: NETDEV WATCHDOG: CPU: 0: transmit queue 0 timed out 5000 ms"],
        ["4 unchecked MSR access error: RDMSR from 0x10 at rIP: 0x1 (a+0x1/0x2)", Stack],
        ["6 kmemleak: 3 new suspected memory leaks (see /sys/kernel/debug/kmemleak)"],
    ];

    [Theory]
    [MemberData(nameof(Reports))]
    public void A_report_is_found_whole_without_its_neighbours(string[] report) =>
        Assert.Equal([TextOf(report)], Scan(["3 an earlier error", Pause, "6 noise", .. report, Pause, "6 noise"]));

    [Theory]
    [MemberData(nameof(Reports))]
    public void A_warning_that_follows_at_once_is_a_report_of_its_own(string[] report) =>
        Assert.Equal([TextOf(report), TextOf([Cut, "4 why", Warn, End])], Scan([.. report, Cut, "4 why", Warn, End]));

    [Theory]
    [InlineData("6 BUG: a name[7]: segfault at 0 ip 0 sp 0 error 14")]
    [InlineData("4 EXT4-fs (vda): WARNING: mounting with an experimental option")]
    [InlineData("4 WARNING: The mand mount option has been deprecated and")]
    [InlineData("4 tmpfs: Unknown parameter 'x\\x0aBUG: 0000 [#1]'")]
    [InlineData("4 DEBUG: on")]
    [InlineData("3 I/O error, dev vda, sector 0 op 0x0:(READ)")]
    [InlineData("3 Out of memory: Killed process 7 (sh)")]
    [InlineData("4 trouble: loading out-of-tree module taints kernel.")]
    public void Other_records_are_no_report(string line) => Assert.Empty(Scan([line, Stack]));

    [Fact]
    public void A_report_with_no_end_is_cut_off() =>
        Assert.InRange(Assert.Single(Scan([Cut, Warn, .. Enumerable.Repeat(Stack, 100_000)])).Length, ReportScanner.MaxReportLength, ReportScanner.MaxReportLength + 100);

    [Fact]
    public void Escapes_are_undone_but_nothing_can_steer_a_terminal() =>
        Assert.Equal(new LogRecord(4, 25, "é\n\\x1b[2J \\xz"), LogRecord.Parse(@"4,9,25,-,caller=T7;\xc3\xa9\x0a\x1b[2J \xz"u8));

    [Theory]
    [InlineData("")]
    [InlineData("4,9;text")]
    [InlineData("4,9,-1,-;text")]
    [InlineData("4,9,99999999999999999999,-;text")]
    public void A_malformed_record_breaks_the_channel(string line) => Assert.Throws<InvalidDataException>(() => LogRecord.Parse(Encoding.UTF8.GetBytes(line)));

    [Fact]
    public void Only_the_first_reports_are_kept_and_the_rest_are_counted()
    {
        var findings = new Findings();

        Enumerable.Repeat(KernelReport.Of("again"), Findings.MaxReports + 7).ToList().ForEach(findings.Add);

        Assert.Equal(Findings.MaxReports + 1, findings.Reports.Count);
        Assert.Contains("7 more", findings.Reports[^1].Text);
    }

    private static string TextOf(string[] lines) => string.Join('\n', lines.Where(line => line != Pause).Select(line => line[2..]));

    private static List<string> Scan(string[] lines)
    {
        List<string> found = [];
        var scanner = new ReportScanner(report => found.Add(report.Text));
        long time = 0;
        foreach (string line in lines)
        {
            time += line == Pause ? 2_000_000 : 10;
            if (line != Pause)
            {
                scanner.Add(LogRecord.Parse(Encoding.UTF8.GetBytes($"{line[0]},0,{time},-;{line[2..]}")));
            }
        }

        scanner.Flush();
        return found;
    }
}
