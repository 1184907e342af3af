using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

public sealed class StayTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_guest_stays_takes_commands_side_by_side_and_stops_with_its_disk_written()
    {
        _scratch.Write("data.img", new byte[1 << 20]);

        StayScripts.Run("""
            # A substitution waits for all who hold its pipe.
            said=$(minivmm start web --disk data.img --env A=1 --env B=2 --workdir /tmp --copy-out /tmp/result --timeout 4m 2>&1 3>&1)
            minivmm list --json > list.json
            grep -q 'Seccomp:.2' /proc/$(minivmm list | awk '$1 == "web" { print $3 }')/status
            same 'web 1 3 /tmp' "$(minivmm exec web --env B=3 -- sh -c 'grep -qw web /etc/hosts && echo $(hostname) $A $B $PWD')"
            same '65534 /' "$(minivmm exec web --user nobody --workdir / -- sh -c 'echo $(id -u) $PWD')"
            same 4 "$(echo 'echo $((2 + 2))' | minivmm exec web)"
            fails 7 oops minivmm exec web -- sh -c 'echo oops >&2; exit 7'

            # None can end before all twenty have begun.
            minivmm exec web -- mkdir /tmp/in
            for n in $(seq 20); do
                head -c 50000 /dev/urandom > in$n
                minivmm exec web -- sh -c 'cat; : > in/$0; while set -- in/*; [ $# -lt 20 ]; do sleep 1; done; echo $0 >&2' $n < in$n > out$n 2> err$n &
            done
            wait
            for n in $(seq 20); do cmp in$n out$n; same $n "$(cat err$n)"; done

            minivmm exec web --detach -- sh -c 'mkfifo /tmp/pipe; exec 3<>/tmp/pipe; exec cat <&3'
            fails 127 "cannot run 'absent'" minivmm exec web --detach -- absent
            fails 124 'cat +\[sleeping in read\(/tmp/pipe\), at .*pipe_read' minivmm exec web --timeout 2 -- sleep 1001
            grep -q 'sleep 1001' said
            eventually minivmm exec web -- sh -c '! pidof sleep'

            fails 125 "name 'web' is in use" minivmm start web
            fails 125 "no guest named 'wep'. Did you mean 'web'" minivmm exec wep -- true
            minivmm exec web -- sh -c 'echo cached > /dev/vda; echo done > result'
            minivmm stop web
            same '[]' "$(minivmm list --json)"
            same '' "$(ls guests)"
            """, _scratch);

        JsonNode listed = Assert.Single(_scratch.Json("list.json").AsArray())!;
        Assert.Equal(("web", "running"), ((string?)listed["name"], (string?)listed["state"]));
        Assert.StartsWith("cached\n", _scratch.Read("data.img"));
        Assert.Equal("done\n", _scratch.Read("result"));
    }

    [Fact]
    public void Names_and_folders_that_cannot_be_used_are_refused() => StayScripts.Run("""
        fails 125 "'a/b' cannot name a guest" minivmm start a/b
        fails 125 "no guest named 'web'" minivmm stop web
        fails 125 "name is missing" minivmm exec -- true
        fails 125 "unknown option '--detch'" minivmm exec web --detch -- true
        fails 125 'absent.img' minivmm start web --disk absent.img
        same '' "$(ls guests)"
        fails 125 'belongs to user 0, and only its own user can reach a guest' $become MINIVMM_GUESTS=/usr minivmm exec web -- true
        chmod 755 guests
        fails 125 'open to other users' minivmm list
        chmod 700 guests
        """, _scratch);

    [Fact]
    [Trait("Duration", "Long")]
    public void Exec_enters_a_run_and_a_timeout_names_what_blocks() => StayScripts.Run("""
        minivmm run --timeout 4m -- sh -c 'echo inside > /mark; sleep 1000' 2> run.said & run=$!
        eventually sh -c 'ls guests/run-*.sock'
        name=$(minivmm list | sed '1d; s/ .*//')
        eventually minivmm exec $name -- grep inside /mark
        same minivmm "$(minivmm exec $name -- hostname)"

        # What a killed exec leaves running is killed too, even if its output is backed up.
        $become MINIVMM_GUESTS="$guests" sh -c 'echo $$ > exec.pid; exec minivmm exec $0 -- yes' $name | sleep 3 &
        eventually minivmm exec $name -- pidof yes
        kill -9 $(cat exec.pid) || true
        eventually minivmm exec $name -- sh -c '! pidof yes'

        minivmm stop $name
        status=0; wait $run || status=$?
        same 143 $status
        grep -q "'minivmm stop' ended the run" run.said

        fails 124 'timeout of 15 s' minivmm run --timeout 15 -- sh -c 'sleep 1000 | cat; true'
        grep -qE '^      [0-9]+ cat +\[sleeping in read\(pipe:\[[0-9]+\]\), at .*pipe_read\]' said || { cat said; exit 1; }
        """, _scratch);

    [Fact]
    [Trait("Duration", "Long")]
    public void A_guest_that_is_killed_crashes_or_wedges_never_stops_with_status_0()
    {
        _scratch.Write("data.img", new byte[1 << 20]);

        StayScripts.Run($$"""
            minivmm start one --disk data.img --timeout 4m
            kill -9 $(minivmm list | awk '$1 == "one" { print $3 }')
            eventually sh -c "! $become MINIVMM_GUESTS=$guests minivmm list | grep one"
            same '' "$(ls guests)"

            minivmm start one --disk data.img --timeout 4m
            fails 123 'kernel panicked' minivmm exec one -- sh -c 'echo c > /proc/sysrq-trigger'
            minivmm list | grep -E '^one +ended'
            fails 123 'kernel panicked' minivmm stop one

            minivmm start one --disk data.img --timeout 4m
            fails 124 'no longer answers' minivmm exec one --timeout 3 -- sh -c 'echo "<2>last words" > /dev/kmsg; {{StayScripts.Wedge}}'
            grep -qE 'vCPU 0 .* in the kernel, with interrupts o[nf]+: RIP=ffff' said
            grep -q 'last words' said
            fails 125 "cached for 'data.img' may be lost" minivmm stop one
            """, _scratch);
    }
}
