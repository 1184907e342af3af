using System.Globalization;
using System.Runtime.InteropServices;
using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Disks;

/// <summary>MINIVMM_TEST_KERNEL may name a kernel that boots faster than the kit's.</summary>
[Trait("Duration", "Long")]
public sealed class EnduranceTests(ITestOutputHelper log) : IDisposable
{
    private static readonly string Kernel = Environment.GetEnvironmentVariable("MINIVMM_TEST_KERNEL") is { Length: > 0 } path ? $"--kernel '{path}'" : "";

    private readonly Scratch _scratch = new();

    /// <summary>In every fifth round the command enters a lab by itself, whose cache then dies with it.</summary>
    [Fact]
    public void Fifty_kills_under_write_load_lose_no_flushed_write_and_leave_nothing_behind()
    {
        GuestProgram.Build("journal", _scratch);
        ThisHost.Shell("truncate -s 1G disk.img", _scratch).Expect();
        string[] disks = ["", ",engine=io_uring,direct", ",engine=aio,direct", ",engine=sync"];
        string[] modes = ["exitless", "host-poll", "interrupt"];
        long checkedBlocks = 0;
        for (int round = 1; round <= 50; round++)
        {
            // The image's lock is free the moment the process is gone, or flock fails.
            bool ownLab = round % 5 == 0;
            string script = $"""
                : >flushed
                minivmm run {Kernel} {(ownLab ? "--lab always" : "")} --io {modes[round % 3]} --disk disk.img{disks[round % 4]} --copy-in journal:/journal -- /journal /dev/vda {round} >flushed & vmm=$!
                until [ -s flushed ]; do kill -0 $vmm; sleep 0.1; done
                sleep 0.{Random.Shared.Next(1000):d3}
                children=$(cat /proc/$vmm/task/*/children)
                kill -9 $vmm; wait $vmm || true
                flock -n disk.img true
                for child in $children; do while grep -qsv ') Z ' /proc/$child/stat; do sleep 0.1; done; done
                echo children $(echo $children | wc -w)
                echo durable $(tail -n 1 flushed)
                """;
            Outcome outcome = (ownLab ? ThisHost.Shell(script, _scratch) : KvmHost.Shell(script, _scratch)).Expect();

            Assert.Equal(ownLab ? 1 : 0, outcome.Number("children"));
            using FileStream image = File.OpenRead(_scratch["disk.img"]);
            long[] block = new long[512];
            for (long number = 0; number < outcome.Number("durable"); number++, checkedBlocks++)
            {
                image.ReadExactly(MemoryMarshal.AsBytes(block.AsSpan()));
                Assert.False(block.AsSpan().ContainsAnyExcept(((long)round << 32) | number), $"Round {round} lost block {number}.");
            }
        }
        log.WriteLine($"{checkedBlocks} flushed blocks were all in the image.");
    }

    [Fact]
    public void A_soak_of_twenty_minutes_has_no_stall_no_wrong_byte_and_no_growth()
    {
        const int Seconds = 20 * 60;

        // The gaps run from well under the parking threshold to well over it.
        string jobs = string.Join(' ', new[] { (Gap: 300, Burst: 8), (Gap: 3000, Burst: 16), (Gap: 20_000, Burst: 64), (Gap: 500_000, Burst: 256) }.Select((load, index) =>
            $"--name=job --filename=/dev/vd{(char)('a' + index)} --iodepth={1 << index} --thinktime={load.Gap} --thinktime_blocks={load.Burst}"));

        Outcome outcome = KvmHost.Shell($$"""
            images=$(mktemp -d -p /dev/shm); trap 'rm -r $images; cat errors >&2' EXIT
            truncate -s 16M $images/a $images/b c d
            minivmm run {{Kernel}} --cpus 2 --placement off --stats stats.json --copy-in /usr/bin/fio:/bin/fio \
                --disk $images/a --disk $images/b,engine=aio,direct --disk c,engine=io_uring --disk d,engine=sync -- sh -ec '
                echo started >&2
                fio --thread --ioengine=io_uring --direct=1 --rw=randrw --bsrange=512-64k --verify=crc32c --verify_fatal=1 --verify_backlog=64 \
                    --time_based --runtime={{Seconds}} --max_latency=20s {{jobs}} >&2
                ! dmesg | grep -E "overdue|WARNING:|BUG:" >&2' 2>errors & vmm=$!
            stand_ins() { cat /proc/$vmm/task/*/comm 2>/dev/null | grep -c stand-in || true; }
            # A stand-in opens its descriptors just before and after its thread starts, so none may start near the count.
            count_together() {
                before=$(stand_ins); sleep 1; descriptors=$(ls /proc/$vmm/fd | wc -l); sleep 1
                if [ $before = $(stand_ins) ]; then echo $descriptors $before; else count_together; fi
            }
            until grep -q started errors; do kill -0 $vmm; sleep 1; done
            last=$(($(date +%s) + {{Seconds - 90}}))
            while [ $(date +%s) -lt $last ]; do
                sleep 60
                # Guest RAM is the one mapping of 512 MiB.
                awk '/^Size:/ { ram = $2 == 524288 } /^Anonymous:/ && !ram { sum += $2 } END { printf "%d ", sum }' /proc/$vmm/smaps
                count_together
            done
            wait $vmm
            """, _scratch, timeout: TimeSpan.FromSeconds(Seconds + 600)).Expect();

        long[][] samples = [.. outcome.Output.Trim().Split('\n').Select(line => line.Split(' ').Select(word => long.Parse(word, CultureInfo.InvariantCulture)).ToArray())];
        log.WriteLine($"KiB, descriptors and stand-ins, each minute:\n{outcome.Output}{_scratch.Read("stats.json")}");
        Assert.InRange(samples[^1][0], 1, samples[1][0] + 256);

        // A stall starts a stand-in poller, which is kept for the next one. No more are needed than there are queues.
        const int Queues = 4 * 2, DescriptorsOfPoller = 3;
        Assert.InRange(samples[^1][2], 0, Queues);
        long[] otherDescriptors = [.. samples.Select(sample => sample[1] - (sample[2] * DescriptorsOfPoller))];
        Assert.All(otherDescriptors, count => Assert.Equal(otherDescriptors[0], count));
        Assert.All(_scratch.Json("stats.json")["disks"]!.AsArray(), disk =>
        {
            Assert.Equal(0, (long)disk!["errors"]!);
            Assert.InRange((long)disk["requests"]!, 10_000, long.MaxValue);
        });
    }

    public void Dispose() => _scratch.Dispose();
}
