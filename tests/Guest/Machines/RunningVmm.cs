namespace MiniVmm.GuestTests.Machines;

/// <summary>Shell functions for tests that look at a live VMM through <c>/proc</c>.</summary>
internal static class RunningVmm
{
    /// <summary>
    /// <c>start OPTIONS</c> boots a tiny guest that stays up, waits until it has spoken, and sets <c>$vmm</c>.
    /// <c>thread NAME</c> is a thread's folder, and <c>field NAME FOLDER</c> a line of its status. <c>stop</c> ends the latest VMM.
    /// </summary>
    public static string Functions => $$"""
        start() {
            log=$(mktemp -p /dev/shm)
            minivmm run --kernel '{{TinyGuest.Kernel}}' --initrd '{{TinyGuest.Kernel}}' -m 32M --timeout 120 --cmdline greet "$@" >$log &
            vmm=$!
            until test -s $log; do kill -0 $vmm; sleep 0.1; done
            rm $log
        }
        stop() { kill $vmm; wait $vmm || test $? = 143; }
        thread() { dirname $(grep -lx $1 /proc/$vmm/task/*/comm); }
        field() { sed -n "s/^$1:\s*//p" $2/status; }
        """;
}
