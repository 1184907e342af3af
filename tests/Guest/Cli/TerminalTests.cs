using System.Security.Cryptography;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

/// <summary>Runs on a real pseudo-terminal. Each also fails if the terminal is not left as it was found.</summary>
public sealed class TerminalTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("spin", @"is_raw; head -c 65536 /dev/zero; printf '\001x'", 130)]
    [InlineData("spin", "is_raw; kill -TERM $(cat pid)", 143)]
    [InlineData("spin", "is_raw; kill -HUP $(cat pid)", 129)]
    [InlineData("spin", "is_raw; kill -QUIT $(cat pid)", 131)]
    [InlineData("spin", "is_raw; kill -ALRM $(cat pid)", 142)]
    [InlineData("spin --timeout 2", "", 124)]
    [InlineData("triple-fault", "", 123)]
    [InlineData("flood --console-log /dev/full", "", 125)]
    public void The_terminal_is_restored_however_the_run_ends(string guest, string user, int status) =>
        KvmHost.Shell(Scripts.OnTerminal(Tiny.Doing(guest), user), _scratch).Expect(status);

    [Fact]
    [Trait("Duration", "Long")]
    public void The_console_follows_the_callers_size_control_c_goes_to_the_guest_and_a_paste_survives_the_kernels_printing()
    {
        byte[] paste = RandomNumberGenerator.GetItems("0123456789abcdef\n"u8, 64 * 1024);
        _scratch.Write("paste", paste);
        _scratch.Write("job", """
            stty raw -echo; echo pasting-now
            while :; do echo '<2>the kernel prints' > /dev/kmsg; sleep 1; done &
            head -c 65536 > /tmp/pasted; kill $!; stty sane
            sha256sum /tmp/pasted; echo paste-done
            """);

        Outcome outcome = KvmHost.Shell(Scripts.OnTerminal("--copy-in job", """
            shows '# '; printf '%s\n' 'stty size; until stty size | grep 77; do sleep 1; done'
            shows '30 100'; stty -F "$(cat tty)" cols 77
            shows '30 77'; printf '%s\n' 'sh -c "echo asleep-$((1 + 1)); exec sleep 1000"'
            shows asleep-2; printf '\003'
            shows '\^C'; printf '%s\n' 'echo "status-$?"; sh job'
            shows pasting-now; cat paste
            shows paste-done; echo poweroff
            """), _scratch).Expect();

        Assert.Contains("Ctrl-A x quits", outcome.Output);
        Assert.Contains("status-130", outcome.Output);
        Assert.Contains("the kernel prints", outcome.Output);
        Assert.Contains(Convert.ToHexStringLower(SHA256.HashData(paste)), outcome.Output);
    }

    [Fact]
    public void A_command_gets_a_terminal_that_follows_the_callers_size_and_keys()
    {
        _scratch.Write("job", """
            trap 'stty size' WINCH; trap 'exit 9' INT
            tty; stty size; while :; do sleep 1 & wait; done
            """);

        Outcome outcome = KvmHost.Shell(Scripts.OnTerminal("""-- sh -c "$(cat job)" """, """
            shows '30 100'; stty -F "$(cat tty)" cols 77
            shows '30 77'; printf '\003'
            """), _scratch).Expect(9);

        Assert.StartsWith("/dev/pts/", outcome.Output);
    }
}
