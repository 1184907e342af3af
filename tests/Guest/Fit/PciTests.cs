using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Fit;

/// <summary>What works on virtio-mmio works on PCI.</summary>
[Trait("Duration", "Long")]
public sealed class PciTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("exitless")]
    [InlineData("interrupt")]
    public void A_warm_guest_in_a_lab_finds_its_disks_in_order_and_reads_them(string io)
    {
        _scratch.Write("a.img", [.. "first\n"u8, .. new byte[(1 << 20) - 6]]);
        _scratch.Write("b.img", [.. "second\n"u8, .. new byte[(1 << 20) - 7]]);

        Outcome outcome = ThisHost.Shell(Scripts.AsOrdinaryUser + $"""
            $become minivmm run --lab always --transport pci --io {io} -- true
            $become minivmm run --lab always --transport pci --io {io} --disk a.img --disk b.img --rng --stats stats.json -- \
                sh -c 'head -qn 1 /dev/vda /dev/vdb; head -c 8 /dev/hwrng | wc -c; dmesg -r | grep "^<[0-3]>" || true'
            """, _scratch).Expect();

        JsonNode stats = _scratch.Json("stats.json");
        Assert.Equal("first\nsecond\n8\n", outcome.Output);
        Assert.Equal(("pci", true), ((string?)stats["transport"], (bool)stats["startup"]!["warm"]!));
        Assert.All(stats["disks"]!.AsArray(), disk => Assert.Equal(io, (string?)disk!["mode"]));
    }

    [Fact]
    public void A_guest_on_kvm_starts_from_a_saved_state_with_a_share()
    {
        _scratch.Write("work/word", "shared\n");

        Outcome outcome = KvmHost.Shell("""
            for run in first second; do minivmm run --transport pci --share work:/work --stats stats.json -- cat /work/word; done
            """, _scratch).Expect();

        JsonNode stats = _scratch.Json("stats.json");
        Assert.Equal("shared\nshared\n", outcome.Output);
        Assert.Equal((true, "exitless"), ((bool)stats["startup"]!["warm"]!, (string?)stats["shares"]![0]!["mode"]));
    }

    [Fact]
    public async Task A_guest_goes_on_from_a_checkpoint_with_its_disk_and_its_network()
    {
        await using VirtualMachine first = await VirtualMachine.StartAsync(new()
        {
            Transport = VirtioTransport.Pci,
            Disks = [DiskSpec.Ram(1 << 20)],
            Ports = [new PortSpec(80)],
        });
        await first.RunAsync("sh", "-c", "echo saved | tee /tmp/word > /dev/vda; sync; httpd -h /tmp");
        using Checkpoint checkpoint = await first.TakeCheckpointAsync();
        await using VirtualMachine second = await checkpoint.StartAsync();

        using var web = new HttpClient(new SocketsHttpHandler { UseProxy = false });
        foreach (VirtualMachine guest in new[] { first, second })
        {
            Assert.Equal("saved\n", (await guest.RunAsync("sh", "-c", "dd if=/dev/vda count=1 iflag=direct | head -n 1")).Output);
            Assert.Equal("saved\n", await web.GetStringAsync(new Uri($"http://{guest.HostEndPointOf(80)}/word")));
            Assert.Equal(VirtioTransport.Pci, (await guest.ReadCountersAsync()).Transport);
        }
    }

    [Fact]
    public void Gdb_stops_the_guest_in_its_pci_driver()
    {
        _scratch.Write("guest", "grep ' vp_notify$' /proc/kallsyms; echo ready; read -r go; head -c 512 /dev/vda | wc -c; exit 7");

        string gdb = ThisHost.Shell(Scripts.Eventually + """
            mkfifo input
            { minivmm run --transport pci --disk null=1M --gdb 0 -- sh -c "$(cat guest)" < input > output 2> errors || echo $? > status; } &
            exec 3> input; eventually grep -q ready output
            function=0x$(awk '/vp_notify/ { print $1 }' output)
            gdb -nx -batch -ex 'set remotetimeout 120' -ex "$(grep -o "target remote [^']*" errors)" -ex "break *$function" -ex 'shell echo > input' \
                -ex continue -ex "printf \"at it: %d\\n\", \$pc == $function" -ex detach 2>&1
            eventually test -s status
            """, _scratch).Expect().Output;

        Assert.Contains("at it: 1", gdb);
        Assert.Equal("7\n", _scratch.Read("status"));
        Assert.EndsWith("ready\n512\n", _scratch.Read("output"));
    }

    [Theory]
    [InlineData("", 1)]
    [InlineData("conv=fsync", 0)]
    public void A_power_cut_loses_just_what_was_not_synced(string sync, int status)
    {
        _scratch.Write("data.img", new byte[1 << 20]);

        ThisHost.Shell($"""
            minivmm powercut --transport pci --disk data.img --output out \
                --check 'test -e /sys/bus/pci/devices/0000:00:01.0 && (! grep -q saved $MINIVMM_PRINTED || head -c 3 /dev/vda | grep -q new)' \
                -- sh -c 'echo new | dd of=/dev/vda bs=512 conv=sync oflag=direct {sync}; echo saved'
            """, _scratch).Expect(status);
    }
}
