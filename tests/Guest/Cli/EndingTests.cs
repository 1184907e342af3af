using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

public sealed class EndingTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_missing_command_gives_127_which_a_missing_result_does_not_hide()
    {
        Outcome outcome = KvmHost.Shell("minivmm run --copy-out /no-result -- no-such-program", _scratch).Expect(127);

        Assert.Contains("'no-such-program'", outcome.Error);
        Assert.Contains("/no-result", outcome.Error);
    }

    [Fact]
    public void A_panic_gives_123_with_the_last_lines_as_harmless_text_and_the_stats()
    {
        _scratch.Write("job", """echo before; printf '\033]0;title\007\n' > /dev/console; stty -F /dev/console sane; echo c > /proc/sysrq-trigger""");

        Outcome outcome = KvmHost.Shell("""minivmm run --stats stats.json -- sh -c "$(cat job)" """, _scratch).Expect(123);

        Assert.Equal("before\n", outcome.Output);
        Assert.Contains("Kernel panic - not syncing: sysrq triggered crash", outcome.Error);
        Assert.Contains(@"\x1b]0;title\x07", outcome.Error);
        Assert.Equal(123, (int)_scratch.Json("stats.json")["exit_status"]!);
    }

    [Fact]
    public void Signals_are_passed_on_and_a_command_that_outstays_one_still_hands_over_its_results()
    {
        _scratch.Write("job", """
            trap 'echo USR1' USR1; trap 'echo TERM; echo partial > /result' TERM
            echo ready; while :; do sleep 1 & wait; done
            """);

        KvmHost.Shell(Scripts.Eventually + """
            minivmm run --copy-out /result -- sh -c "$(cat job)" > heard &
            eventually grep -q ready heard; kill -USR1 $!
            eventually grep -q USR1 heard; kill -TERM $!
            wait $!
            """, _scratch).Expect(143);

        Assert.Equal("ready\nUSR1\nTERM\n", _scratch.Read("heard"));
        Assert.Equal("partial\n", _scratch.Read("result"));
    }

    [Fact]
    public void The_timeout_ends_a_wedged_guest() =>
        Assert.Contains("timeout of 1 s", KvmHost.Shell($"minivmm run {Tiny.Doing("spin")} --timeout 1").Expect(124).Error);

    [Theory]
    [InlineData("minivmm run --timeout 2", 124)]
    [InlineData("timeout --preserve-status 3 minivmm run", 143)]
    public void A_reader_that_never_reads_stops_neither_timeout_nor_signal(string run, int status) =>
        KvmHost.Shell(Scripts.Eventually + $$"""
            { head -c 65536 /dev/zero; {{run}} {{Tiny.Doing("flood")}} 2>&1 || echo $? > status; } | eventually test -s status
            exit "$(cat status)"
            """, _scratch).Expect(status);

    [Fact]
    public void A_reader_that_leaves_ends_the_run_as_a_broken_pipe_does()
    {
        Outcome outcome = KvmHost.Shell($"{{ minivmm run {Tiny.Doing("flood")} || echo $? > status; }} | head -n 1", _scratch).Expect();

        Assert.Equal(("flood\n", "", "141\n"), (outcome.Output, outcome.Error, _scratch.Read("status")));
    }

    [Fact]
    public void Closed_streams_do_not_send_the_guests_output_into_its_disk()
    {
        _scratch.Write("disk.img", new byte[4096]);

        KvmHost.Shell($"minivmm run {Tiny.Doing("hello")} --disk disk.img --verbose <&- >&- 2>&-", _scratch).Expect();

        Assert.Equal(new byte[4096], File.ReadAllBytes(_scratch["disk.img"]));
    }

    [Fact]
    public void Output_that_cannot_be_stored_is_not_called_a_success() =>
        Assert.Contains("No space left", KvmHost.Shell($"minivmm run {Tiny.Doing("hello")} > /dev/full").Expect(125).Error);
}
