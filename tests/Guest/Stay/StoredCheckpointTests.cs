using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

[Trait("Duration", "Long")]
public sealed class StoredCheckpointTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Guests_find_the_server_running_and_share_only_the_share()
    {
        _scratch.Write("data.img", new byte[1 << 20]);

        StayScripts.Run("""
            echo old > changed; echo old > replaced
            outside=$(mktemp -p /var/tmp); chmod 644 $outside; echo old > $outside
            minivmm start base --root / --share . --disk data.img --publish 0:6379 --timeout 4m
            minivmm exec base --detach -- sh -c 'exec redis-server --dir /var/tmp >> log'
            port() { minivmm list | sed -n "s/^$1 .*:\([0-9]*\)->.*/\1/p"; }
            eventually redis-cli -p $(port base) set word set-up
            minivmm exec base -- sh -ec "cat changed replaced $outside; echo set-up > /opt/word; echo cached > /dev/vda"
            minivmm checkpoint base ready
            fails 125 'is not empty' minivmm checkpoint base ready
            same set-up "$(minivmm exec base -- cat /opt/word)"
            minivmm stop base
            same cached "$(head -n 1 ready/disk0)"

            echo new > changed; echo newer > next; mv next replaced; echo newest > $outside
            minivmm start one --from ready --timeout 4m
            minivmm start two --from ready --timeout 4m
            same 'new newer newest' "$(echo $(minivmm exec one -- cat changed replaced $outside))"
            rm $outside
            redis-cli -p $(port one) set word one
            minivmm exec one -- sh -c 'echo one > /opt/word; echo one > in-share; echo one > /dev/vda; sync /opt/word /dev/vda'
            same set-up "$(redis-cli -p $(port two) get word)"
            same 'two set-up one cached' "$(echo $(minivmm exec two -- sh -c 'hostname; cat /opt/word in-share; head -n 1 /dev/vda'))"

            # The server has had its log open since before the checkpoint.
            redis-cli -p $(port two) save
            eventually grep 'DB saved' log
            minivmm stop one two

            fails 125 'cannot take --cpus' minivmm run --from ready --cpus 2 -- true
            fails 125 'did not publish port 80' minivmm run --from ready --publish 0:80 -- true
            fails 125 "'.' is not a checkpoint" minivmm run --from . -- true
            printf damage | dd of=ready/machine bs=1 seek=10000000 conv=notrunc
            fails 125 'is damaged.* --disk ready/disk0,snapshot' minivmm run --from ready -- true
            sed -i 's/"host": "/&x/' ready/checkpoint.json
            fails 125 'on a host with another CPU.* --disk ready/disk0' minivmm run --from ready -- true
            sed -i 's/"build": "/&x/' ready/checkpoint.json
            fails 125 'another build.* --disk ready/disk0' minivmm run --from ready -- true
            sed -i 's/"version": 1/"version": 2/' ready/checkpoint.json
            fails 125 'version 2 of the format' minivmm run --from ready -- true
            echo '{' > ready/checkpoint.json
            fails 125 'is damaged' minivmm run --from ready -- true
            """, _scratch);
    }
}
