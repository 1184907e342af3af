using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

/// <summary>Each script runs twice, with <c>$X</c> empty and as <c>minivmm run</c>, and must show the same and end the same.</summary>
public sealed class SameAsLocalTests
{
    private const string Run = "minivmm run --root / --share . --fail-on-warning --";

    /// <summary>Types into an interactive bash on a real terminal. Its prompts are numbered, so that each can be waited for.</summary>
    private const string AtTerminal = Scripts.Eventually + """
        cat > session <<'SESSION'
        stty rows 30 cols 100; tty > tty; stty -g > before
        PS1='<\#> ' TERM=dumb HISTFILE= bash --norc --noediting -i
        stty -g | cmp before -; echo over > status
        SESSION
        shows() { eventually grep -q "$1" screen; }
        at() { shows "<$1> "; printf '%s\n' "$2"; }
        mode() { eventually sh -c 'stty -F "$(cat tty)" -a | tr " " "\n" | grep -qx -- "$0"' "$1"; }

        # All that a run has started, the lab too, has stopped.
        is_frozen() {
            for run in $(pgrep -t "$(cut -c6- tty)" -x minivmm); do
                ! ps -o stat= -p "$run" --ppid "$run" | grep -qv '^T' || return
            done
        }
        user | SHELL=/bin/sh script --quiet --command 'sh session' /dev/null > screen
        cat screen
        """;

    private static readonly Dictionary<string, (string Script, string Witness)> Cases = new()
    {
        ["pipes, and both outputs in one file"] = ("""
            umask 002; ulimit -s 65536; ulimit -Sn 333; ulimit -c 0
            seq 200000 | {
                $X sh -c '
                    umask; ulimit -a; ulimit -Ha
                    for i in $(seq 50); do echo out$i; echo err$i >&2; done
                    read first; echo $first; head -c 700001 | cksum; exit 130' || echo status $?
                cksum
            } > log 2>&1
            cat log
            """, "out50\nerr50\n1\n"),

        ["a small file, in a loop"] = ("""
            printf '%s\n' a b c d > list
            while read name; do $X sh -c 'test -f /dev/stdin; echo $0 $(head -n 1)' $name; done < list
            """, "a b\nc d\n"),

        ["a large file, and a death by a signal"] = ("""
            seq 400000 > list
            { read first; $X sh -c 'head -c 1234567 | cksum; kill -TERM $$' || echo status $?; cksum; } < list 2>&1
            """, "Terminated\nstatus 143\n"),

        ["a terminal for all streams"] = ("""
            cat > job <<'JOB'
            tty > /dev/null && stty size; read line; echo "got $line"; exec sh -c 'echo asleep; exec sleep 1000'
            JOB
            echo 'for i in 1 2; do $X sh job; done; echo the loop went on' > loop
            user() {
                at 1 'bash loop'
                shows '30 100'; printf '\032'
                shows '<2> '; eventually is_frozen; at 2 'echo stopped with $?'
                at 3 fg; shows '^bash loop'; [ -z "$X" ] || mode -icanon
                echo more; shows asleep; printf '\003'
                at 4 'echo ended with $?'
                at 5 exit; eventually test -s status
            }

            """ + AtTerminal, "ended with 130"),

        ["a terminal for some streams"] = ("""
            cat > job <<'JOB'
            for stream in 0 1 2; do [ -t $stream ] && echo "$stream is a terminal" >&2; done
            stty size < /dev/tty > /dev/tty
            printf 'name: ' > /dev/tty; read name < /dev/tty
            stty -echo < /dev/tty; printf 'secret: ' > /dev/tty; read secret < /dev/tty; stty echo < /dev/tty
            echo more: > /dev/tty; more=$(cat /dev/tty)
            echo "got $name $secret $more $(cat)"; exec sleep 1000
            JOB
            echo 'for i in 1 2; do echo piped | $X sh job > >(cat); done; echo the loop went on' > loop
            user() {
                at 1 'bash loop'
                shows name:; echo alice
                shows secret:; echo hidden
                shows more:; printf 'one\ntwo\n\004'
                shows piped; printf '\032'
                shows '<2> '; eventually is_frozen; at 2 fg
                shows '^bash loop'; eventually sh -c '! ps -o stat= -t "$(cut -c6- tty)" | grep -q T'; printf '\003'
                at 3 'echo ended with $?'
                at 4 exit; eventually test -s status
            }

            """ + AtTerminal, "got alice hidden one\r\ntwo piped"),
    };

    public static TheoryData<string> Names => [.. Cases.Keys];

    [Theory]
    [MemberData(nameof(Names))]
    public void A_shell_cannot_tell_a_run_from_a_local_command(string name)
    {
        (string script, string witness) = Cases[name];

        Outcome local = RunWith("", script).Expect();
        Outcome guest = RunWith(Run, script);

        Assert.Contains(witness, local.Output);
        Assert.Equal(local.ToString(), guest.ToString());
    }

    [Fact]
    public void Ctrl_c_is_echoed_however_soon_the_command_ends()
    {
        // With these priorities, the command has ended before the guest's terminal comes to the echo.
        using var scratch = new Scratch();
        scratch.Write("job", "for process in 1 $PPID $$; do chrt --fifo --pid 10 $process; done; echo asleep; exec sleep 1000");

        Outcome outcome = ThisHost.Shell(Scripts.Eventually + """
            { eventually grep -qs asleep screen; printf '\003'; eventually grep -q over screen; } |
                SHELL=/bin/sh script --quiet --command 'trap : INT; minivmm run --root / --append preempt=full -- sh -e job; echo over' /dev/null > screen
            cat screen
            """, scratch).Expect();

        Assert.EndsWith("asleep\r\n^Cover\r\n", outcome.Output, StringComparison.Ordinal);
    }

    private static Outcome RunWith(string prefix, string script)
    {
        using var scratch = new Scratch();

        // A lab that is asked for is not announced.
        string lab = KvmHost.IsLab ? "always" : "never";
        return ThisHost.Shell($"export X='{prefix}' MINIVMM_LAB={lab} LC_ALL=C\n{script}", scratch);
    }
}
