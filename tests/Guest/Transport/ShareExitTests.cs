using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Transport;

/// <summary>What a share costs, with the polling transport and without it.</summary>
public sealed class ShareExitTests : IDisposable
{
    // The guest works on a folder in the host's RAM, says so, and stays idle while the host counts the whole VMM's CPU ticks.
    private const string WorkThenRest = """
        top=$(mktemp -d -p /dev/shm); trap 'rm -r $top' EXIT
        mkdir $top/share; mkfifo $top/in $top/out
        head -c 1048576 /dev/urandom >$top/share/data
        minivmm run --share $top/share:/share --workdir /share --stats stats.json --append "$append" -- sh -ec "
            for n in \$(seq $files); do echo \$n >small\$n; done
            echo 3 >/proc/sys/vm/drop_caches
            cat small* >all
            for n in \$(seq $passes); do dd if=data of=copy bs=4k iflag=direct 2>/dev/null; done
            echo done; read -r _" <$top/in >$top/out &
        vmm=$!
        exec 3>$top/in 4<$top/out; read -r _ <&4
        ticks() { awk '{ print $14 + $15 }' /proc/$vmm/stat; }
        sleep 0.3; before=$(ticks); sleep 1; echo idle_ticks $(($(ticks) - before))
        echo >&3; wait $vmm
        cmp $top/share/data $top/share/copy
        echo lines $(sort -u $top/share/all | wc -l)
        """;

    private readonly Scratch _scratch = new();

    [Fact]
    public void A_busy_share_costs_next_to_no_kicks_and_interrupts_and_an_idle_one_no_cpu()
    {
        (Outcome run, JsonNode share) = Run(append: "", files: 600, passes: 8);

        long requests = (long)share["requests"]!;
        Assert.Equal("exitless", (string?)share["mode"]);
        Assert.InRange(requests, 8000, long.MaxValue);
        Assert.InRange(((double)share["kicks"]! + (double)share["interrupts"]!) / requests, 0, 0.05);

        // One thread that went on spinning, on either side, would make it 100.
        Assert.InRange(run.Number("idle_ticks"), 0, 10);
    }

    [Fact]
    public void Without_the_transport_a_share_works_by_interrupts()
    {
        (Outcome run, JsonNode share) = Run(append: "module_blacklist=minivmm_mmio", files: 20, passes: 1);

        Assert.Contains("shares and the network take interrupts", run.Error, StringComparison.Ordinal);
        Assert.Equal("host-poll", (string?)share["mode"]);
        Assert.InRange((double)share["interrupts"]! / (double)share["requests"]!, 0.5, 1);
    }

    public void Dispose() => _scratch.Dispose();

    private (Outcome Run, JsonNode Share) Run(string append, int files, int passes)
    {
        Outcome run = KvmHost.Shell($"append={append} files={files} passes={passes}\n{WorkThenRest}", _scratch).Expect();

        Assert.Equal(files, run.Number("lines"));
        return (run, _scratch.Json("stats.json")["shares"]![0]!);
    }
}
