using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Promises;

/// <summary>The command still takes what each release took, and ends as it did.</summary>
public sealed class ReleaseTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public static TheoryData<string> Subcommands =>
        [.. Releases.All.SelectMany(release => File.ReadAllLines(Releases.PathOf(release, "options.txt"))).Distinct()];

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

    [Theory]
    [InlineData("run --boot auto --no-nested --rng --user nobody --root / --share . --share .:/here --share .:/there,readonly")]
    [InlineData("run --boot cold --user 1000:1000 --fail-on-warning --allow-warning 'known.*' --exit-reasons")]
    [InlineData("run --net -p 0:80 --publish 127.0.0.1:0:53/udp --gdb 0 --gdb-wait")]
    [InlineData("run --net=host-loopback --gdb socket")]
    [InlineData("run --fault vda:read-error,sectors=0-7 --fault vda:write-error,after=1,count=2 --fault vda:flush-error")]
    [InlineData("run --fault vda:corrupt,chance=0.5,seed=3 --fault vda:delay,time=20ms")]
    [InlineData("matrix -j 2 --junit j.xml --output logs")]
    [InlineData("powercut --setup true --check true --states 5 --seed 3 --findings 2 --timeout 5m --check-timeout 30s --log-writes log")]
    public void So_is_each_that_the_second_release_added(string words)
    {
        Outcome outcome = ThisHost.Shell($"minivmm {words} --disk ram=1M --kernel absent -- true", _scratch).Expect(125);

        Assert.Contains("Cannot open the kernel 'absent'", outcome.Output + outcome.Error);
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
    public void A_parent_that_is_no_shell_still_sees_an_exit_after_a_signal() => Assert.Equal("143\n", ThisHost.Shell("""
        python3 -c 'import subprocess, sys; print(subprocess.call(sys.argv[1:]))' minivmm run -- sh -c 'kill -TERM $$'
        """, _scratch).Expect().Output);

    [Fact]
    public void A_command_still_gives_its_status_and_every_field_of_the_stats()
    {
        KvmHost.Run("--disk", "ram=1M", "--stats", _scratch["stats.json"], "--", "absent").Expect(127);

        Assert.Empty(Fields.Of(Releases.PathOf(Releases.First, "stats.json")).Except(Fields.Of(_scratch["stats.json"])));
    }

    public void Dispose() => _scratch.Dispose();
}
