using System.Globalization;
using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Saving;

/// <summary>Guests that start from a state which an earlier run saved.</summary>
public sealed class WarmStartTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void A_warm_guest_has_its_own_devices_time_and_random_numbers(int cpus)
    {
        _scratch.Write("job", """
            [ ! -e /left-behind ]; touch /left-behind
            head -c 16 /dev/urandom | md5sum; cat /proc/sys/kernel/random/boot_id
            date +%s; nproc
            for cpu in $(seq $(nproc)); do taskset -c $((cpu - 1)) usleep 1000; done
            sleep 0.7 # Linux compares its clocks twice a second.
            dmesg -r | grep -c '^<[0-3]>\|Call Trace\|unstable' || true
            """);
        _scratch.Write("data.img", [.. "from the host"u8, .. new byte[(1 << 20) - 13]]);

        string[] lines = KvmHost.Shell($"""
            minivmm run --cpus {cpus} -- touch /left-behind
            date +%s
            minivmm run --cpus {cpus} --stats first.json -- sh -ec "$(cat job)"
            minivmm run --cpus {cpus} --stats second.json --disk ram=1M --disk data.img --rng -- sh -ec "$(cat job)
                head -c 13 /dev/vdb; echo; head -c 8 /dev/hwrng | wc -c"
            date +%s
            """, _scratch).Expect().Output.Split('\n');

        (string[] first, string[] second) = (lines[1..6], lines[6..13]);
        Assert.All(["first.json", "second.json"], stats => Assert.True((bool)_scratch.Json(stats)["startup"]!["warm"]!));
        Assert.NotEqual(first[0], second[0]);
        Assert.NotEqual(first[1], second[1]);
        Assert.All([first, second], guest =>
        {
            Assert.InRange(Number(guest[2]), Number(lines[0]), Number(lines[13]));
            Assert.Equal([$"{cpus}", "0"], guest[3..5]);
        });
        Assert.Equal(["from the host", "8"], second[5..]);
        Assert.Equal("exitless", (string?)_scratch.Json("second.json")["disks"]![1]!["mode"]);
    }

    [Fact]
    public void A_run_on_the_hosts_root_starts_warm_with_exitless_shares()
    {
        KvmHost.Shell("""
            minivmm run --root / -- true
            WORD=mine minivmm run --root / --share . --stats stats.json -- sh -c 'echo $WORD > written'
            """, _scratch).Expect();

        JsonNode stats = _scratch.Json("stats.json");
        Assert.True((bool)stats["startup"]!["warm"]!);
        Assert.Equal(["exitless", "exitless"], stats["shares"]!.AsArray().Select(share => (string?)share!["mode"]));
        Assert.Equal("mine\n", _scratch.Read("written"));
    }

    [Theory]
    [InlineData("minivmm run --boot warm -- true", "--boot: 'warm'")]
    [InlineData("MINIVMM_BOOT=hot minivmm run -- true", "MINIVMM_BOOT: 'hot'")]
    public void An_unknown_way_to_boot_is_refused(string command, string cause) =>
        Assert.Contains($"{cause} is not understood. Use auto or cold.", ThisHost.Shell(command).Expect(125).Error);

    private static long Number(string text) => long.Parse(text, CultureInfo.InvariantCulture);
}
