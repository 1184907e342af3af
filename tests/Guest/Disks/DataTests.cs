using System.Security.Cryptography;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

public sealed class DataTests : IDisposable
{
    private const int MiB = 1 << 20;

    // Each job's files are a known stretch of the first disk, so the host can tell what they must hold.
    private const string Work = """
        echo read $(dd if=/dev/vda bs=1M count=2 iflag=direct 2>/dev/null | sha256sum | cut -c-64)
        dd if=/dev/vda of=/dev/vda bs=1M count=2 seek=2 iflag=direct oflag=direct conv=fsync 2>/dev/null
        mount /dev/vdb /mnt
        mkdir /mnt/$MODE
        for job in 0 1 2 3; do
            taskset -c $((job % 2)) sh -ec "for file in 0 1 2 3; do
                dd if=/dev/vda of=/mnt/$MODE/$job-\$file bs=100k skip=\$(($job * 4 + file)) count=1 conv=fsync 2>/dev/null
            done" &
        done
        wait
        umount /mnt
        dd if=/dev/vda of=/dev/vdd bs=1M count=1 oflag=direct 2>/dev/null; blkdiscard /dev/vdd
        echo discarded $(dd if=/dev/vdd bs=1M iflag=direct 2>/dev/null | tr -d '\0' | wc -c)
        echo shape $(cd /sys/block/vdc; cat serial; echo; cat ro size queue/logical_block_size; ls mq)
        """;

    private readonly Scratch _scratch = new();

    [Fact]
    public void Raw_data_and_an_ext4_written_in_each_mode_in_turn_are_intact_on_the_host()
    {
        ThisHost.Shell("/usr/sbin/mke2fs -q -t ext4 -E lazy_itable_init=0 fs.img 32M", _scratch).Expect();
        Dictionary<string, byte[]> expected = [];
        foreach (string mode in new[] { "exitless", "host-poll", "interrupt" })
        {
            byte[] data = RandomNumberGenerator.GetBytes(2 * MiB);
            string raw = _scratch.Write("raw.img", [.. data, .. new byte[2 * MiB]]);

            Outcome guest = KvmHost.Run(
                "--io", mode, "--cpus", "2", "--env", $"MODE={mode}", "--stats", _scratch["stats.json"],
                "--disk", raw, "--disk", _scratch["fs.img"], "--disk", "ram=1M,readonly,serial=third,block_size=4096", "--disk", "ram=1M",
                "--", "sh", "-ec", Work).Expect();

            Assert.Equal(Convert.ToHexStringLower(SHA256.HashData(data)), guest.Text("read"));
            Assert.Equal([.. data, .. data], File.ReadAllBytes(raw));
            Assert.Equal(0, guest.Number("discarded"));
            Assert.Equal("third 1 2048 4096 0 1", guest.Text("shape"));
            Assert.Equal(mode, (string?)_scratch.Json("stats.json")["disks"]![1]!["mode"]);
            Assert.True((long)_scratch.Json("stats.json")["disks"]![1]!["flushes"]! > 0);
            foreach ((int index, byte[] content) in data.Chunk(100 << 10).Take(16).Index())
            {
                expected[$"files/{mode}/{index / 4}-{index % 4}"] = content;
            }
        }

        ThisHost.Shell("/usr/sbin/e2fsck -fn fs.img; mkdir files; /usr/sbin/debugfs -R 'rdump / files' fs.img", _scratch).Expect();
        Assert.All(expected, file => Assert.Equal(file.Value, File.ReadAllBytes(_scratch[file.Key])));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Fio_verifies_mixed_sizes_at_depths_1_and_32_on_every_engine()
    {
        string[] disks = ["engine=io_uring", "engine=io_uring,direct", "engine=aio", "engine=aio,direct", "engine=sync", "engine=sync,direct", "snapshot"];
        string jobs = string.Join(' ', new[] { 1, 32 }.SelectMany(depth => disks.Select((_, index) =>
            $"--name=job --filename=/dev/vd{(char)('a' + index)} --iodepth={depth} --stonewall={(index == 0 ? 1 : 0)}")));

        // Packed as for the benchmark, without the 75 MB of libraries that no job here uses.
        ThisHost.Shell($"'{Repository.Root}/images/pack-fio.sh' /usr/bin/fio fio.cpio", _scratch).Expect();

        KvmHost.Run(
        [
            .. disks.SelectMany((options, index) => new[] { "--disk", $"{_scratch.Write($"{index}.img", new byte[12 * MiB])},{options}" }),
            "--memory", "1G", "--copy-in", $"{_scratch["fio.cpio"]}:/fio.cpio", "--stats", _scratch["stats.json"], "--", "sh", "-ec",
            $"cd /; cpio -idu <fio.cpio; fio --thread --ioengine=io_uring --direct=1 --rw=randrw --bssplit=512/30:4k/25:17k/20:128k/15:1m/10 --verify=crc32c --verify_fatal=1 {jobs}",
        ]).Expect();

        Assert.All(_scratch.Json("stats.json")["disks"]!.AsArray(), disk =>
        {
            Assert.InRange((long)disk!["bytes_written"]!, 4 * MiB, (long)disk["bytes_read"]!);
            Assert.Equal(0, (long)disk["errors"]!);
        });
        Assert.Equal(new byte[12 * MiB], File.ReadAllBytes(_scratch["6.img"]));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_block_device_has_its_real_size_and_takes_data_on_every_engine()
    {
        // Only the lab is sure to give us a loop device.
        _scratch.Write("loop.sh", $$"""
            [ -e /sys/module/loop ] || insmod '{{KitFiles.KernelFolder}}'/modules/kernel/drivers/block/loop.ko*
            cd /dev/shm
            for engine in io_uring aio sync; do
                head -c 3M /dev/urandom >$engine.img
                devices="$devices $(losetup -f --show $engine.img)"
                set -- "$@" --disk "${devices##* },engine=$engine,direct"
            done
            head -c 3M /dev/urandom >cached.img; truncate -s 8M wide.img
            cached=$(losetup -f --show -b 4096 cached.img) wide=$(losetup -f --show -b 4096 wide.img)
            trap 'umount wide; losetup -d $devices $cached $wide; rm -r io_uring.img aio.img sync.img cached.img wide.img wide' EXIT

            mke2fs -q -t ext4 -O ^has_journal $wide; mkdir wide; mount -t ext4 $wide wide; truncate -s 1M wide/sparse.img
            echo sparse $(minivmm run --disk wide/sparse.img,direct -- true 2>&1)

            minivmm run "$@" --disk $cached -- sh -ec 'echo sectors $(cat /sys/block/vd?/size)
                for disk in /dev/vd?; do dd if=$disk of=$disk bs=1M count=1 seek=1 conv=fsync; blkdiscard -o 2097152 $disk; done
                for range in 512:512 3584:9216 16384:5120 24576:8192; do
                    yes | dd of=/dev/vdd bs=64k count=1 iflag=fullblock oflag=direct; blkdiscard -o ${range%:*} -l ${range#*:} /dev/vdd
                    echo left-by-$range $(dd if=/dev/vdd bs=64k count=1 iflag=direct | tr -d "\0" | wc -c)
                done'
            for engine in io_uring aio sync; do cmp -n 1M -i 0:1M $engine.img $engine.img; cmp -n 1M -i 2M:0 $engine.img /dev/zero; done
            """);

        Outcome outcome = KvmHost.Shell($"{(KvmHost.IsLab ? "" : "minivmm lab --")} env PATH=$PATH:/usr/sbin sh -e loop.sh", _scratch).Expect();

        Assert.Equal("6144 6144 6144 6144", outcome.Text("sectors"));
        Assert.Contains("Add block_size=4096", outcome.Text("sparse"));
        Assert.All([(512, 512), (3584, 9216), (16384, 5120), (24576, 8192)], range => Assert.Equal(65536 - range.Item2, outcome.Number($"left-by-{range.Item1}:{range.Item2}")));
    }

    public void Dispose() => _scratch.Dispose();
}
