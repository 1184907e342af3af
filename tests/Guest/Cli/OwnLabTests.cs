using System.Security.Cryptography;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

/// <summary>What <c>run</c> promises still holds when it enters a lab by itself.</summary>
public sealed class OwnLabTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Paths_locks_streams_signals_and_the_status_hold()
    {
        byte[] input = RandomNumberGenerator.GetBytes(3_000_000);
        _scratch.Write("input", input);
        _scratch.Write("a dïsk.img", new byte[1 << 20]);
        _scratch.Write("job", """
            cat; head -c 15 /dev/vdb > /result; echo from-the-guest > /dev/vda
            trap 'exit 7' TERM; echo ready >&2; sleep 1000 & wait
            """);

        Outcome outcome = ThisHost.Shell(Scripts.Eventually + """
            export MINIVMM_LAB=always
            shared=$(mktemp -p /dev/shm); trap 'rm "$shared"' EXIT
            echo from-host-shm. > "$shared"; truncate -s 1M "$shared"; ln -s "$shared" link.img

            minivmm run --disk 'a dïsk.img' --disk link.img,readonly --copy-out /result --stats stats.json --trace trace.json \
                -- sh -c "$(cat job)" < input 2> errors &
            eventually grep -q . errors
            minivmm run --disk 'a dïsk.img' -- true 2> second || echo $? >> second
            kill -TERM $!
            wait $!
            """, _scratch).Expect(7);

        Assert.Equal(input, outcome.OutputBytes);
        Assert.Equal("ready\n", _scratch.Read("errors"));
        Assert.Matches("^minivmm: .*a dïsk.img.*\n125\n$", _scratch.Read("second"));
        Assert.Equal("from-host-shm.\n", _scratch.Read("result"));
        Assert.StartsWith("from-the-guest\n", _scratch.Read("a dïsk.img"));
        Assert.True((bool)_scratch.Json("stats.json")["emulated"]!);
        Assert.Equal(["a dïsk.img", "link.img"], _scratch.Json("stats.json")["disks"]!.AsArray().Select(disk => (string?)disk!["name"]));
        Assert.NotEmpty(_scratch.Json("trace.json")["traceEvents"]!.AsArray());
    }

    [Fact]
    public void The_terminal_and_its_escape_hold() =>
        ThisHost.Shell(Scripts.OnTerminal($"--lab always {Tiny.Doing("flood")}", @"is_raw; shows flood; printf '\001x'"), _scratch).Expect(130);

    [Fact]
    public void A_crash_is_the_guests_and_one_line_announces_the_lab()
    {
        Outcome outcome = ThisHost.Shell($"minivmm run {Tiny.Doing("run-outside-ram")}").Expect(123);

        Assert.Equal(KvmHost.IsLab, outcome.Error.StartsWith("minivmm: no usable KVM here", StringComparison.Ordinal));
        Assert.Contains("RIP=00000000f0000000", outcome.Error);
    }

    [Fact]
    public void The_timeout_holds_while_the_lab_starts() =>
        ThisHost.Shell($"minivmm run --lab always {Tiny.Doing("spin")} --timeout 500ms").Expect(124);
}
