using System.Reflection;
using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Promises;

/// <summary>What worked with release 0.1.0 works today. <c>tests/Released</c> holds what that release had.</summary>
public sealed class ReleaseTests : IDisposable
{
    private static readonly string Released = $"{Repository.Root}/tests/Released";

    private readonly Scratch _scratch = new();

    public static TheoryData<string> Subcommands => [.. File.ReadAllLines($"{Released}/options.txt")];

    [Theory]
    [MemberData(nameof(Subcommands))]
    public void Each_subcommand_still_has_its_options(string released)
    {
        string[] sides = released.Split(": ");

        string help = ThisHost.Shell($"{sides[0]} --help").Expect().Output;

        Assert.Matches($@"Usage:\n  {sides[0]} [\[<]", help);
        IEnumerable<string> listed = help.Split('\n').Where(line => line.StartsWith("  -", StringComparison.Ordinal))
            .SelectMany(line => line[2..].Split("  ")[0].Split(' ', ','));
        Assert.Empty(sides[1].Split(' ').Except(listed));
    }

    [Fact]
    public void Each_spelling_of_a_value_is_still_understood()
    {
        // The kernel is looked at once every option has been read.
        Outcome outcome = ThisHost.Shell("""
            for words in '--io exitless --lab auto --placement auto' '--io host-poll --lab always --placement off' '--io interrupt --lab never'; do
                minivmm run $words --kernel absent -m 256 --memory 1.5G --timeout 90 --vcpu-affinity 0-1,3 --io-priority 5 \
                    --disk a.img,readonly,direct,snapshot,root,format=raw,engine=auto --disk path=b.img,engine=io_uring,readonly=off \
                    --disk c.img,engine=aio --disk d.img,engine=sync --disk ram=1M,num_queues=2,queue_size=64 --disk null=1G,block_size=4096,serial=x \
                    --tune waiter=auto,waiter=inline,waiter=thread,batch=8,host-spin=auto,guest-spin=10,hybrid=off \
                    --tune elastic=off,yield=off,inline-io=off,early-completion=off,peek=on 2>&1 || echo "status $?"
            done
            """, _scratch).Expect();

        Assert.Matches(@"\A(minivmm: Cannot open the kernel 'absent'.*\nstatus 125\n){3}\z", outcome.Output);
    }

    [Fact]
    public void Each_ending_still_has_its_status() => Assert.Equal("0\n123\n124\n143\n", KvmHost.Shell($$"""
        tiny='minivmm run --kernel {{TinyGuest.Kernel}} --initrd {{TinyGuest.Kernel}} --cmdline'
        set +e
        $tiny power-off >&2; echo $?
        $tiny panic >&2; echo $?
        $tiny idle --timeout 100ms >&2; echo $?
        $tiny idle --console-log log >&2 &
        while [ ! -e log ] && kill -0 $!; do sleep 0.1; done
        kill -TERM $!; wait $!; echo $?
        """, _scratch).Expect().Output);

    [Fact]
    public void A_command_still_gives_its_status_and_every_field_of_the_stats()
    {
        KvmHost.Run("--disk", "ram=1M", "--stats", _scratch["stats.json"], "--", "absent").Expect(127);

        Assert.Empty(FieldsOf(JsonNode.Parse(File.ReadAllText($"{Released}/stats.json"))).Except(FieldsOf(_scratch.Json("stats.json"))));
    }

    [Fact]
    public async Task A_program_that_was_compiled_against_the_release_runs_on_this_library()
    {
        MethodInfo run = Assembly.LoadFrom($"{Released}/program/ReleasedProgram.dll").GetType("ReleasedProgram")!.GetMethod("RunAsync")!;

        string[] seen = await ((Task<string[]>)run.Invoke(null, [_scratch.Path])!).WaitAsync(ThisHost.DefaultTimeout);

        Assert.Equal(["refused", "3 fed copied set first 1 promise=kept complaint", "copied out True", "HostPoll 12288", "126 127", "ended"], seen);
    }

    [Fact]
    public void The_released_driver_is_still_exitless()
    {
        const int Reads = 20_000;
        ThisHost.Shell($"'{Released}/images/build-driver.sh' built '{KitFiles.KernelFolder}/headers'; mkdir root; cp built/minivmm_blk.ko root", _scratch).Expect();
        StockGuest.PackInitrd($"insmod /virtio_mmio.ko; insmod /minivmm_blk.ko; dd if=/dev/vda of=/dev/null bs=4k iflag=direct count={Reads}", _scratch);

        // Neither side gives up polling, so that others' load on the host cannot add to the counts.
        KvmHost.Run(
            "--kernel", $"{KitFiles.KernelFolder}/vmlinux", "--initrd", _scratch["initrd"], "--disk", "null=1G",
            "--tune", "hybrid=off,yield=off", "--stats", _scratch["stats.json"]).Expect();

        JsonNode stats = _scratch.Json("stats.json");
        Assert.Equal(("exitless", 0), ((string?)stats["disks"]![0]!["mode"], (long)stats["disks"]![0]!["errors"]!));
        Assert.InRange((long)stats["requests"]!, Reads, 2 * Reads);
        Assert.All([stats["kicks"], stats["interrupts"], stats["exits"]!["mmio"], stats["exits"]!["halt"]], count => Assert.InRange((long)count!, 0, Reads / 20));
    }

    public void Dispose() => _scratch.Dispose();

    private static IEnumerable<string> FieldsOf(JsonNode? node) => node switch
    {
        JsonObject fields => fields.SelectMany(field => FieldsOf(field.Value)),
        JsonArray items => items.SelectMany(FieldsOf),
        _ => [$"{node?.GetPath()}: {node?.GetValueKind()}".Replace(": False", ": True", StringComparison.Ordinal)],
    };
}
