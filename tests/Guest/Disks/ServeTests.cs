using System.Security.Cryptography;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Disks;

public sealed class ServeTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Fact]
    public void Qemu_uses_the_served_disk_and_either_side_is_killed_under_load_and_returns()
    {
        byte[] data = RandomNumberGenerator.GetBytes(1 << 20);
        _scratch.Write("disk.img", [.. data, .. new byte[2 << 20]]);
        StockGuest.PackInitrd("""
            load_disks
            dd if=/dev/vda of=/dev/vda bs=1M count=1 skip=$((step - 1)) seek=$step iflag=direct oflag=direct conv=fsync && echo copied
            echo segments $(cat /sys/block/vda/queue/max_segments)
            for reader in 1 2 3; do
                while dd if=/dev/vda of=/dev/null bs=1M iflag=direct 2>/dev/null; do echo pass$reader; done &
            done
            wait
            """, _scratch);

        Outcome outcome = ThisHost.Shell($$"""
            serve() { minivmm serve --socket disk.sock --disk disk.img,num_queues=2,direct & server=$!; }
            serve
            trap 'kill $server $qemu 2>/dev/null || true' EXIT
            until [ -S disk.sock ]; do kill -0 $server; sleep 0.1; done
            echo mode $(stat -c %a disk.sock)
            for step in 1 2; do
                qemu-system-x86_64 -accel tcg -M microvm,memory-backend=ram -smp 2 -m 512 -nodefaults -display none -no-reboot -serial file:console$step \
                    -object memory-backend-memfd,id=ram,size=512M,share=on -global virtio-mmio.force-legacy=false \
                    -chardev socket,id=disk,path=disk.sock,reconnect=1 -device vhost-user-blk,chardev=disk,num-queues=2 \
                    -kernel '{{StockGuest.BzImage}}' -initrd initrd -append "console=ttyS0 quiet panic=-1 tsc_early_khz=2000000 step=$step" & qemu=$!
                until grep -qs copied console$step; do kill -0 $qemu; sleep 0.2; done
                until grep -q pass console$step; do kill -0 $qemu; sleep 0.2; done

                # A request that was lost would hang its reader, and one that was repeated would break the ring.
                kill -9 $server; wait $server || true; serve
                for reader in 1 2 3; do
                    passes=$(($(grep -c pass$reader console$step || true) + 3))
                    until [ $(grep -c pass$reader console$step) -ge $passes ]; do kill -0 $qemu $server; sleep 0.1; done
                done
                kill -9 $qemu; wait $qemu || true
            done
            kill $server; wait $server || echo status $?
            """, _scratch).Expect();

        Assert.Equal([.. data, .. data, .. data], File.ReadAllBytes(_scratch["disk.img"]));
        Assert.Contains("segments 126", _scratch.Read("console1"), StringComparison.Ordinal);
        Assert.Equal("600", outcome.Text("mode"));
        Assert.Equal(143, outcome.Number("status"));
        Assert.False(Path.Exists(_scratch["disk.sock"]));
    }

    [Theory]
    [InlineData("--socket taken --disk ram=1M", "another server or a file is there")]
    [InlineData("--socket no/such/folder --disk ram=1M", "Cannot listen")]
    [InlineData("--socket disk.sock --disk missing.img", "no such file")]
    [InlineData("--socket disk.sock", "exactly one disk")]
    [InlineData("--socket disk.sock --disk ram=1M --io-threads 0", "out of range")]
    public void Bad_input_is_refused_and_nothing_is_touched(string arguments, string cause)
    {
        _scratch.Write("taken", "precious");

        Outcome outcome = ThisHost.Shell($"minivmm serve {arguments}", _scratch).Expect(125);

        Assert.Contains(cause, outcome.Error, StringComparison.Ordinal);
        Assert.Equal("precious", File.ReadAllText(Assert.Single(Directory.GetFileSystemEntries(_scratch.Path))));
    }

    public void Dispose() => _scratch.Dispose();
}
