using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Promises;

/// <summary>A warm guest drops today's modules, and loads those that were built from a release's source.</summary>
public sealed class ReleasedDriverTests(ReleasedDriverTests.Modules modules) : IClassFixture<ReleasedDriverTests.Modules>
{
    /// <summary>Neither side gives up polling, so that others' load on the host cannot add to the counts.</summary>
    private const string AlwaysPolling = "hybrid=off,yield=off";

    private const string UnloadOurs = "for module in $(grep -o '^minivmm[a-z_]*' /proc/modules); do rmmod $module; done";

    private readonly Scratch _scratch = modules.Scratch;

    [Theory]
    [InlineData(Releases.First)]
    [InlineData(Releases.Second)]
    public void The_released_driver_is_still_exitless(string release)
    {
        const int Reads = 20_000;

        KvmHost.Run(
            "--disk", "null=1G", "--tune", AlwaysPolling, "--stats", _scratch[$"{release}.json"],
            "--copy-in", $"{_scratch[$"{release}/minivmm_blk.ko"]}:/released.ko", "--", "sh", "-ec", $"""
            {UnloadOurs}
            insmod /released.ko
            dd if=/dev/vda of=/dev/null bs=4k iflag=direct count={Reads}
            """).Expect();

        JsonNode stats = _scratch.Json($"{release}.json");
        Assert.Equal(("exitless", 0), ((string?)stats["disks"]![0]!["mode"], (long)stats["disks"]![0]!["errors"]!));
        Assert.InRange((long)stats["requests"]!, Reads, 2 * Reads);
        Assert.All(
            [stats["kicks"], stats["interrupts"], stats["exits"]!["mmio"], stats["exits"]!["halt"]],
            count => Assert.InRange((long)count!, 0, Reads / 20));
    }

    [Fact]
    public void The_released_transport_still_serves_a_share_and_the_network_with_next_to_no_doorbell()
    {
        const int Blocks = 1000, Pings = 200;
        _scratch.Write("job", $$"""
            tag=$(awk '$2 == "/share" { print $1 }' /proc/mounts)
            umount /share
            {{UnloadOurs}}
            insmod /released.ko
            mount -t virtiofs $tag /share
            ip link set eth0 up
            ip address add 10.0.2.15/24 dev eth0

            dd if=/share/data of=/share/copy bs=4k iflag=direct
            ping -q -A -c {{Pings}} 10.0.2.2
            """);

        ThisHost.Shell($"""
            mkdir share
            head -c {Blocks * 4096} /dev/urandom >share/data
            minivmm run --share share:/share --net --tune {AlwaysPolling} --stats transport.json \
                --copy-in {Releases.Second}/minivmm_mmio.ko:/released.ko -- sh -ec "$(cat job)"
            cmp share/data share/copy
            """, _scratch).Expect();

        JsonNode stats = _scratch.Json("transport.json");
        AssertExitless(stats["shares"]![0]!, leastRequests: Blocks, mostInterrupts: Blocks / 10);

        // An answer that waits for the stack to get a core ends in an interrupt. Without polling, every answer does.
        AssertExitless(stats["net"]!, leastRequests: 2 * Pings, mostInterrupts: Pings - 1);
    }

    private static void AssertExitless(JsonNode device, int leastRequests, int mostInterrupts)
    {
        long requests = (long)device["requests"]!;
        Assert.Equal("exitless", (string?)device["mode"]);
        Assert.InRange(requests, leastRequests, long.MaxValue);
        Assert.InRange((long)device["kicks"]!, 0, requests / 20);
        Assert.InRange((long)device["interrupts"]!, 0, mostInterrupts);
    }

    /// <summary>Each release's modules, in a folder of its name.</summary>
    public sealed class Modules : IDisposable
    {
        public Modules() => Parallel.ForEach(Releases.All, release => ThisHost.Execute(
            [Releases.PathOf(release, "images/build-driver.sh"), release, $"{KitFiles.KernelFolder}/headers"], Scratch).Expect());

        internal Scratch Scratch { get; } = new();

        public void Dispose() => Scratch.Dispose();
    }
}
