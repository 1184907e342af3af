using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Network;

/// <summary><c>--net</c> and <c>--publish</c>. The servers that a guest reaches are the test's own, in a network namespace of its own.</summary>
public sealed partial class NetworkTests : IDisposable
{
    /// <summary>A resolver that knows one name, a web server under that name, and one on loopback.</summary>
    private const string World = """
        PATH=$PATH:/usr/sbin:/sbin
        ip link set lo up; ip address add 192.0.2.7/32 dev lo
        echo 'nameserver 127.0.0.1' > resolv.conf; mount --bind resolv.conf /etc/resolv.conf
        mkdir www; echo served > www/page
        dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --listen-address=127.0.0.1 --bind-interfaces --address=/service.test/192.0.2.7 --local=/test/ 2> /dev/null & servers=$!
        busybox httpd -f -p 192.0.2.7:8000 -h www & servers="$servers $!"
        busybox httpd -f -p 127.0.0.1:8001 -h www & servers="$servers $!"
        trap 'kill $servers' EXIT

        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_ordinary_user_with_no_kvm_serves_100_mib_fetches_by_name_and_cannot_reach_loopback()
    {
        _scratch.Write("guest", """
            wget -qO- http://service.test:8000/page
            wget -qO- http://10.0.2.2:8001/page 2>&1 | grep -o 'Connection refused'
            nc -l -p 80 -e sh -c 'while read -r line && [ ${#line} -gt 1 ]; do :; done; printf "HTTP/1.0 200 OK\r\n\r\n"; exec dd if=/dev/vda bs=1M 2> /dev/null' &
            until netstat -ltn | grep -q :80; do sleep 0.1; done; echo listening; wait; read -r fetched
            """);

        InWorld(Scripts.AsOrdinaryUser + """
            head -c 100M /dev/urandom > data.img; mkfifo input
            { $become minivmm run --lab always --disk data.img,readonly -p 0:80 --stats stats.json -- sh -ec "$(cat guest)" < input > output 2> errors; echo $? > status; } &
            exec 3> input; eventually grep -q listening output
            curl -sS --noproxy '*' "http://$(grep -o '127.0.0.1:[0-9]*' errors)/" | cmp - data.img
            echo >&3; eventually test -s status
            """);

        Assert.Equal(("0\n", "served\nConnection refused\nlistening\n"), (_scratch.Read("status"), _scratch.Read("output")));
        Assert.Matches(PublishedLine(), _scratch.Read("errors"));
        Assert.Equal("exitless", (string?)_scratch.Json("stats.json")["net"]!["mode"]);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_root_folder_keeps_its_resolver_file_and_reaches_loopback_when_asked_and_a_dead_stack_ends_the_run()
    {
        InWorld("""
            mkdir -p image/bin image/etc; cp /bin/busybox image/bin; ln -s ../run/gone/resolv.conf image/etc/resolv.conf
            { minivmm run --root image --net=host-loopback -- busybox sh -ec 'wget -qO- http://service.test:8000/page http://10.0.2.2:8001/page; echo idle; sleep 600' > output 2> errors & echo $! > pid; wait $! || echo $? > status; } &
            eventually grep -q idle output
            kill -9 "$(pgrep -P "$(cat pid)" -f network-stack)"; eventually test -s status
            test -L image/etc/resolv.conf
            """);

        Assert.Equal(("125\n", "served\nserved\nidle\n"), (_scratch.Read("status"), _scratch.Read("output")));
        Assert.Contains("ended with signal 9, so the guest has lost its network", _scratch.Read("errors"));
    }

    [Fact]
    public void No_stack_outlives_a_killed_run() => ThisHost.Shell(Scripts.Eventually + """
        minivmm run -p 0:80 -- sleep 600 2> errors & run=$!
        eventually grep -q published errors
        stack=$(pgrep -P $run -f network-stack); kill -9 $run
        eventually sh -c "! grep -q network-stack /proc/$stack/cmdline"
        """, _scratch, timeout: TimeSpan.FromMinutes(1)).Expect();

    [Fact]
    public void A_port_in_use_a_bad_value_and_a_missing_library_are_refused_before_the_boot()
    {
        using var taken = new TcpListener(IPAddress.Loopback, 0);
        taken.Start();
        _scratch.Write("libslirp.so.0", "");

        Assert.Contains("Address already in use. Choose another port", ThisHost.Minivmm("run", "-p", $"{taken.LocalEndpoint}:80", "--", "true").Expect(125).Error);
        Assert.Contains("from 0 to 65535", ThisHost.Minivmm("run", "--publish", "70000:80", "--", "true").Expect(125).Error);
        Assert.Contains("--net=host-loopback", ThisHost.Minivmm("run", "--net=host", "--", "true").Expect(125).Error);
        Assert.Contains("Install libslirp0", ThisHost.Shell("LD_LIBRARY_PATH=$PWD minivmm run --net -- true", _scratch).Expect(125).Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_busy_link_spares_most_kicks_and_interrupts_and_an_idle_one_lets_its_threads_sleep()
    {
        const int RoundTrips = 3000;
        Disks.GuestProgram.Build("round_trips", _scratch, "Network");
        _scratch.Write("guest", "nc -l -p 7 -e cat & until netstat -ltn | grep -q :7; do sleep 0.1; done; echo listening; read -r over");

        KvmHost.Shell(Scripts.Eventually + $$"""
            { until test -s after; do sleep 1; done; echo; } | minivmm run -p 0:7 --stats stats.json -- sh -ec "$(cat guest)" > output 2> errors & run=$!
            eventually grep -q listening output
            ./round_trips "$(sed 's/.*://' errors)" {{RoundTrips}}
            wakeups() { for name in $(grep -lx -e net -e poller-0 /proc/$run/task/*/comm); do cut -d ' ' -f 3 ${name%comm}schedstat; done; }
            sleep 2; wakeups > before; sleep 3; wakeups > after
            wait $run
            """, _scratch).Expect();

        // With doorbells there is one of each for every round trip.
        var link = _scratch.Json("stats.json")["net"]!;
        Assert.InRange((long)link["requests"]!, 2 * RoundTrips, long.MaxValue);
        Assert.All(["kicks", "interrupts"], doorbell => Assert.InRange((long)link[doorbell]!, 0, RoundTrips / 2));

        // The guest's kernel may still send the odd frame, such as a router solicitation.
        Assert.Equal(2, Wakeups("before").Length);
        Assert.InRange(Wakeups("after").Sum() - Wakeups("before").Sum(), 0, 20);

        int[] Wakeups(string file) => [.. _scratch.Read(file).Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(int.Parse)];
    }

    [GeneratedRegex(@"^minivmm: the guest's port 80 is published at 127\.0\.0\.1:\d+\n$")]
    private static partial Regex PublishedLine();

    private void InWorld(string script)
    {
        _scratch.Write("script", Scripts.Eventually + World + script);
        ThisHost.Shell($"unshare --net --mount {(Environment.IsPrivilegedProcess ? "" : "--map-root-user")} sh -e script", _scratch).Expect();
    }
}
