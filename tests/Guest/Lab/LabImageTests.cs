using System.Security.Cryptography;
using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

/// <summary>Image files where <c>run</c> enters the lab by itself, and the lab's cache stands in front of them.</summary>
public sealed class LabImageTests : IDisposable
{
    private const int MiB = 1 << 20;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_file_needs_next_to_no_doorbell_and_keeps_all_that_a_file_promises()
    {
        byte[] data = RandomNumberGenerator.GetBytes(32 * MiB), small = data[..(2 * MiB)];
        _scratch.Write("read.img", data);
        Array.ForEach(["written.img", "base.img", "shrinking.img"], name => _scratch.Write(name, small));
        _scratch.Write("ragged.img", data[..(MiB + 100)]);
        _scratch.Write("job", """
            step() { echo $1; read -r _; }
            put() { yes | dd of=$1 bs=64k count=$2 iflag=fullblock oflag=direct $3 2>/dev/null; }
            get() { dd if=$1 bs=4k iflag=direct skip=$2 count=$3 2>/dev/null; }
            echo read $(get /dev/vda 0 8192 | sha256sum | cut -c-64)
            put /dev/vda 1 || echo readonly refused
            put /dev/vdb 1 conv=fsync; blkdiscard -o 1048576 /dev/vdb; step flushed
            put /dev/vdc 1 conv=fsync; echo snapshot $(get /dev/vdc 0 1 | head -n 1)
            get /dev/vdd 0 512 >/dev/null; step cached
            echo shrunk $(get /dev/vdd 0 512 | wc -c)
            put /dev/vde 64 || echo full refused
            echo sectors $(cat /sys/block/vdf/size)
            put /dev/vdb 1 seek=1; echo c >/proc/sysrq-trigger
            """);
        _scratch.Write("host", Scripts.Eventually + """
            mkdir tiny; mount -t tmpfs -o size=1m tiny tiny; truncate -s 4M tiny/full.img; mkfifo input
            minivmm run --lab always --stats stats.json --disk read.img,readonly --disk written.img --disk base.img,snapshot \
                --disk shrinking.img --disk tiny/full.img --disk ragged.img -- sh -c "$(cat job)" <input >output 2>errors &
            exec 3>input
            eventually grep -q flushed output; echo host-sees $(head -n 1 written.img); echo host-blocks $(stat -c %b written.img); echo >&3
            eventually grep -q cached output; truncate -s 1M shrinking.img; sleep 0.1; echo >&3
            wait $! || echo status $?
            cat output
            """);

        Outcome outcome = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect();

        Assert.Equal(Convert.ToHexStringLower(SHA256.HashData(data)), outcome.Text("read"));
        JsonNode reading = _scratch.Json("stats.json")["disks"]![0]!;
        Assert.InRange((long)reading["interrupts"]!, 0, (long)reading["requests"]! / 4);
        Assert.Equal(["refused", "y", "y", "refused"], [outcome.Text("readonly"), outcome.Text("host-sees"), outcome.Text("snapshot"), outcome.Text("full")]);
        Assert.Equal([2048, MiB, 2048, 123], [outcome.Number("host-blocks"), outcome.Number("shrunk"), outcome.Number("sectors"), outcome.Number("status")]);
        Assert.Equal(small, File.ReadAllBytes(_scratch["base.img"]));
        Assert.All(["'shrinking.img'.*has shrunk", "'tiny/full.img'.*No space left", "'ragged.img'.*last 100 byte"], line => Assert.Matches(line, _scratch.Read("errors")));

        // The last write was never flushed, and the guest then crashed.
        Assert.Equal([.. Enumerable.Repeat("y\n"u8.ToArray(), 65536).SelectMany(line => line), .. small[(128 << 10)..MiB], .. new byte[MiB]], File.ReadAllBytes(_scratch["written.img"]));
    }
}
