using System.Globalization;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

public class ConfinementTests
{
    [Fact]
    public void Every_thread_of_a_running_vmm_is_confined()
    {
        // The guest may speak a moment before the sandbox is entered.
        var threads = KvmHost.Shell($"""
            {RunningVmm.Functions}
            start --cpus 2 --disk ram=1M
            until test $(field Seccomp_filters /proc/$vmm) -gt $(field Seccomp_filters /proc/$$); do sleep 0.1; done
            for task in /proc/$vmm/task/*; do echo $(field Name $task) $(field Seccomp $task) $(field NoNewPrivs $task) $(field CapPrm $task); done
            stop
            """).Expect().Output.Split('\n', StringSplitOptions.RemoveEmptyEntries);

        Assert.Contains(threads, thread => thread.StartsWith("vcpu1 ", StringComparison.Ordinal));
        Assert.All(threads, thread => Assert.Matches("^(kvm-.*|iou-.*|.* 2 1 0{15}[0e]|)$", thread));
    }

    [Fact]
    public void The_vmms_private_memory_grows_with_neither_the_initrd_nor_the_disk()
    {
        // Guest RAM is the one mapping of exactly its size.
        var kibibytes = KvmHost.Shell($$"""
            {{RunningVmm.Functions}}
            initrd=$(mktemp -p /dev/shm); truncate -s 20M $initrd
            start --initrd $initrd --disk null=1T; rm $initrd
            awk '/^Size:/ { size = $2 } /^Anonymous:/ && size != 32768 { total += $2 } END { print total }' /proc/$vmm/smaps
            stop
            """).Expect().Output;

        Assert.InRange(int.Parse(kibibytes, CultureInfo.InvariantCulture), 1, 8 * 1024);
    }
}
