using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Stay;

namespace MiniVmm.GuestTests.Clusters;

/// <summary><c>--link</c>, <c>link</c>, <c>pause</c> and <c>cut</c>, as an ordinary user types them.</summary>
public sealed class LinkTests : IDisposable
{
    /// <summary>One answer in a minute is enough, and a guest that is parted gives none at all.</summary>
    private const string Helpers = """
        reaches() { minivmm exec $1 -- sh -c "for try in \$(seq 20); do ping -c 1 -W 3 $2 && exit; done; false" >&2; }
        misses() { fails 1 '100% packet loss' minivmm exec $1 -- sh -c "ping -c 1 -W 1 $2 >&2"; }
        address() { minivmm link $1 | awk -v name=$2 '$1 == name { print $2 }'; }
        state() { minivmm list | awk -v name=$1 '$1 == name { print $2 }'; }

        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Guests_find_each_other_are_parted_and_come_back_from_a_cut()
    {
        _scratch.Write("b.img", new byte[1 << 20]);

        StayScripts.Run(Helpers + """
            minivmm start a --link lan --net
            minivmm start b --link lan --disk b.img,volatile
            reaches a b
            first=$(address lan b)
            minivmm link lan --partition a:b
            misses a b

            minivmm exec b -- sh -ec 'echo flushed | dd of=/dev/vda conv=fsync; setsid sleep 1000 < /dev/vda >&- 2>&- &
                echo cached | dd of=/dev/vda bs=4k seek=1'
            minivmm pause a
            same paused "$(state a)"
            fails 125 "'a' is paused" minivmm exec a -- true
            minivmm resume a
            minivmm cut b
            same cut "$(state b)"
            same flushed "$(tr -d '\0' < b.img)"
            minivmm start b
            same "$first" "$(minivmm exec b -- hostname -i)"
            misses b a
            minivmm link lan --heal
            reaches b a

            fails 125 "no link named 'wan'" minivmm link wan --heal
            fails 125 "no guest named 'c'" minivmm link lan --partition a:c
            fails 125 "names the guest 'a' twice" minivmm link lan --partition a:b,a
            fails 125 "no guest named 'c'" minivmm cut a c
            same running "$(state a)"
            minivmm pause a
            minivmm cut b
            minivmm stop a b
            same '' "$(ls guests/links)"
            """, _scratch);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_link_carries_100_MiB_beside_a_paused_guest_and_reaches_nothing_else() => StayScripts.Run(Helpers + """
        minivmm start a --link lan --link back --publish 0:80
        minivmm start b --link lan
        minivmm start idle --link lan
        minivmm start other --link back
        minivmm pause idle
        minivmm exec b -- sh -c 'head -c 104857600 /dev/urandom > /tmp/data'
        minivmm exec a --detach -- sh -c 'nc -l -p 5000 -e sh -c "sha256sum > /tmp/part; mv /tmp/part /tmp/sum"'
        minivmm exec b -- sh -c 'until nc a 5000 -e cat /tmp/data; do sleep 1; done'
        eventually minivmm exec a -- test -e /tmp/sum
        same "$(minivmm exec b -- sh -c 'sha256sum < /tmp/data')" "$(minivmm exec a -- cat /tmp/sum)"

        reaches other a
        fails 1 'bad address' minivmm exec other -- ping -c 1 b
        minivmm exec other -- ip route add default dev eth0
        misses other "$(address lan b)"

        # The folder is what sets users apart.
        mine=$guests guests=$PWD/anothers
        minivmm run --link lan -- sh -c "! ping -c 1 -W 1 $(guests=$mine address lan b)"
        guests=$mine

        minivmm link lan --delay 200ms
        minivmm exec b -- ping -c 1 a | awk -F 'time=' '/time=/ { seen = $2 + 0 } END { exit seen < 400 }'
        minivmm link lan --heal --loss 1
        misses b a
        """, _scratch);

    [Fact]
    [Trait("Duration", "Long")]
    public async Task Eight_guests_of_a_cluster_all_reach_each_other_and_end_with_it()
    {
        string[] names = [.. Enumerable.Range(1, 8).Select(number => $"node{number}")];
        string link;
        await using (var cluster = new Cluster())
        {
            link = cluster.Link;
            await Task.WhenAll(names.Select(name => cluster.StartAsync(name, new VmOptions())));
            string script = $"for node in {string.Join(' ', names)}; do ping -c 1 -W 60 $node > /dev/null; done; hostname";
            CommandResult[] results = await Task.WhenAll(names.Select(name => cluster[name].RunAsync("sh", "-ec", script)));

            Assert.Equal(names, results.Select(result => result.Output.Trim()));
            Assert.Equal(8, names.Select(cluster.AddressOf).Distinct().Count());
            await cluster["node1"].PauseAsync();
        }

        Assert.DoesNotContain(link, ThisHost.Minivmm("list").Expect().Output);
        Assert.Contains("no link named", ThisHost.Minivmm("link", link).Expect(125).Error);
    }

    [Theory]
    [InlineData("", 0, ", 0 of")]
    [InlineData("--unsafe-no-fsync", 1, "acknowledged writes are lost")]
    [Trait("Duration", "Long")]
    public void The_etcd_script_finds_a_loss_only_without_fsync(string option, int status, string words)
    {
        string script = $"cp '{Repository.Root}/samples/Etcd/etcd.sh' .\n{Scripts.AsOrdinaryUser}$become MINIVMM_GUESTS=$PWD/guests ./etcd.sh {option}";
        Outcome outcome = ThisHost.Shell(script, _scratch, timeout: TimeSpan.FromMinutes(20)).Expect(status);

        Assert.Contains("after healing, all three agree", outcome.Output);
        Assert.Contains(words, outcome.Output);
    }
}
