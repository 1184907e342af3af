using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

[Trait("Duration", "Long")]
public sealed class InitTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Systemd_starts_redis_when_asked_and_stops_units_in_order()
    {
        // Debian lets only redis read the host's own.
        _scratch.Write("redis.conf", "port 6379\nbind 127.0.0.1\ndir /var/lib/redis\n");
        foreach ((string unit, string after) in new[] { ("first", ""), ("second", "first.service") })
        {
            _scratch.Write($"{unit}.service", $"""
                [Unit]
                After={after}
                [Service]
                Type=oneshot
                RemainAfterExit=yes
                ExecStop=/bin/sh -c 'echo {unit} >> /work/stopped'
                """);
        }

        StayScripts.Run("""
            minivmm start db --root / --init systemd --publish 0:6379 --share .:/work --timeout 4m \
                --copy-in redis.conf:/etc/redis/redis.conf --copy-in redis.conf:/tmp/kept \
                --copy-in first.service:/etc/systemd/system/first.service --copy-in second.service:/etc/systemd/system/second.service
            same 'systemd db' "$(minivmm exec db -- sh -c 'test -s /tmp/kept && echo $(cat /proc/1/comm) $(hostname)')"
            minivmm exec db -- systemctl start redis-server first second
            same 'redis-server.service systemd-journald.service' \
                "$(echo $(minivmm exec db -- systemctl --state=running --type=service --plain --no-legend | sed 's/ .*//; /^dbus/d'))"
            same PONG "$(redis-cli -p $(minivmm list --json | sed -n 's/.*"host_port": //p') ping)"
            eventually sh -c "$become MINIVMM_GUESTS=$guests minivmm exec db -- journalctl -u redis-server | grep 'db redis-server.*Ready to accept'"
            fails 3 . minivmm exec db -- sh -c 'systemctl is-active cron >&2'
            same '' "$(minivmm stop db 2>&1 || echo $?)"
            """, _scratch);

        Assert.Equal("second\nfirst\n", _scratch.Read("stopped"));
    }

    [Fact]
    public void Another_init_runs_beside_the_command_and_a_missing_one_is_refused()
    {
        _scratch.Write("inittab", "::shutdown:/bin/sh -c 'echo in order > /dev/vda'\n");
        _scratch.Write("data.img", new byte[1 << 20]);

        StayScripts.Run("""
            fails 7 '^init' minivmm run --timeout 2m --disk data.img --copy-in inittab:/etc/inittab --init /sbin/init \
                -- sh -c 'tr -d "\0" < /proc/1/cmdline >&2; exit 7'
            fails 125 'its root has no systemd' minivmm run --timeout 2m --init systemd -- true
            fails 125 'cannot run /absent as its init' minivmm run --timeout 2m --init /absent -- true
            fails 125 "init 'runit' is not understood" minivmm run --init runit -- true
            """, _scratch);

        Assert.StartsWith("in order\n", _scratch.Read("data.img"));
    }
}
