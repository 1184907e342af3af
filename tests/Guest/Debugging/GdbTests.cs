using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Debugging;

/// <summary>Real gdb against <c>--gdb</c>.</summary>
public sealed class GdbTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void It_stops_at_a_kernel_function_reads_memory_steps_and_detaches()
    {
        // Turning a trace event on has the kernel patch itself by int3, while gdb's breakpoint is set.
        _scratch.Write("guest", """
            grep ' __x64_sys_sync$\| linux_banner$' /proc/kallsyms; echo ready; read -r go
            echo 1 > /sys/kernel/tracing/events/sched/sched_switch/enable
            taskset 2 sync; dmesg -r | grep '^<[0-3]>'; exit 7
            """);

        string gdb = ThisHost.Shell(Scripts.Eventually + Scripts.AsOrdinaryUser + """
            mkfifo input
            { $become minivmm run --lab always --cpus 2 --gdb 0 -- sh -c "$(cat guest)" < input > output 2> errors || echo $? > status; } &
            exec 3> input; eventually grep -q ready output
            function=0x$(awk '/sys_sync/ { print $1 }' output) banner=0x$(awk '/banner/ { print $1 }' output)
            gdb -nx -batch -ex "$(grep -o "target remote [^']*" errors)" -ex 'info threads' -ex "break *$function" -ex 'shell echo > input' -ex continue \
                -ex "printf \"at it: %d on %d\\n\", \$pc == $function, \$_thread" -ex "x/s $banner" -ex 'x/x 8' \
                -ex stepi -ex "printf \"stepped: %d\\n\", \$pc > $function && \$pc < $function + 16" -ex detach 2>&1
            eventually test -s status
            """, _scratch).Expect().Output;

        Assert.All(["(vCPU 0)", "(vCPU 1)", "at it: 1 on 2", "\"Linux version ", "Cannot access memory at address 0x8", "stepped: 1", "detached"], words => Assert.Contains(words, gdb));
        Assert.Equal("7\n", _scratch.Read("status"));
        Assert.EndsWith("ready\n", _scratch.Read("output"));
    }

    [Fact]
    public void A_guest_waits_at_its_first_instruction_and_its_panic_stops_in_gdb()
    {
        string gdb = ThisHost.Shell(Scripts.Eventually + """
            { minivmm run --gdb socket --gdb-wait -- sh -c 'echo c > /proc/sysrq-trigger' 2> errors || echo $? > status; } &
            eventually test -S socket; stat -c 'mode %a' socket
            entry=$(readelf -h "$(grep -o "/[^ ']*vmlinux" errors)" | awk '/Entry/ { print $4 }')
            gdb -nx -batch -ex 'set remotetimeout 120' -ex 'target remote socket' -ex "printf \"first: %d\\n\", \$pc == $entry" -ex continue -ex detach 2>&1
            eventually test -s status; test ! -e socket
            """, _scratch).Expect().Output;

        Assert.All(["mode 600", "first: 1", "received signal SIGABRT"], words => Assert.Contains(words, gdb));
        Assert.Equal("123\n", _scratch.Read("status"));
        Assert.Contains("sysrq triggered crash", _scratch.Read("errors"));
    }

    [Theory]
    [InlineData("--gdb=70000", "is not a port for gdb")]
    [InlineData("--gdb=localhost:1234", "Give a bare port")]
    [InlineData("--gdb=/nowhere/socket", "Choose a path")]
    [InlineData("--gdb-wait", "Add --gdb")]
    public void A_bad_place_is_refused_before_the_boot(string option, string words) => Assert.Contains(words, ThisHost.Minivmm("run", option, "--", "true").Expect(125).Error);
}
