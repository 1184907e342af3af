using MiniVmm.GuestTests.Harness;
using MiniVmm.Plans;

namespace MiniVmm.GuestTests.Machines;

public sealed class TinyBootTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Fact]
    public void A_compressed_elf_boots_whatever_its_name()
    {
        string[] packers = ["gzip", "xz", "zstd", "bzip2"];
        foreach (var packer in packers)
        {
            ThisHost.Shell($"{packer} <'{TinyGuest.Kernel}' >bzImage", _scratch).Expect();
            Assert.EndsWith($"by {packer}", TinyGuest.Run($"by {packer}", "--kernel", _scratch["bzImage"]).Expect().Output, StringComparison.Ordinal);
        }
    }

    [Fact]
    public void The_initrd_arrives_unchanged()
    {
        var initrd = Enumerable.Range(0, 1000).Select(index => (byte)index).ToArray();
        Assert.Equal(initrd, TinyGuest.Run("initrd", "--initrd", _scratch.Write("initrd", initrd)).Expect().OutputBytes);
    }

    [Fact]
    public void The_most_vcpus_all_start_with_matching_apic_ids() => Assert.Equal(
        string.Concat(Enumerable.Range(0, MachineLimits.Cpus).Select(id => $"{id}\n")),
        TinyGuest.Run("apic-ids", "--cpus", $"{MachineLimits.Cpus}").Expect().Output);

    [Fact]
    public void Exits_are_counted_by_cause()
    {
        TinyGuest.Run("exits", "--stats", _scratch["stats.json"]).Expect();
        var stats = _scratch.Json("stats.json");
        long Exits(string cause) => (long)stats["exits"]![cause]!;

        // Power-off is one more port write, and CPUID is among the exits that KVM does not tell apart.
        Assert.Equal((301, 200), (Exits("port_io"), Exits("mmio")));
        Assert.InRange(Exits("other"), 100, 150);
        Assert.Equal(Exits("total"), "mmio port_io halt host_interrupt interrupt_window page_fault other".Split(' ').Sum(Exits));
        Assert.True((double)stats["startup"]!["first_instruction_ms"]! > 0);
    }

    [Theory]
    [InlineData("--cpus 129", "129 vCPUs.*128")]
    [InlineData("--memory 501G", "501 GiB.*500 GiB")]
    [InlineData("--memory 0", "--memory.*'0'")]
    [InlineData("--memory=-1", "--memory.*'-1'")]
    [InlineData("--memory 1X", "--memory.*'1X'")]
    [InlineData("--kernel empty", "'.*empty': it is empty.*bzImage")]
    [InlineData("--kernel text", "it is a text file.*bzImage")]
    [InlineData("--initrd huge", "initrd is 600 MiB.*512 MiB")]
    [InlineData("--cmdline $(seq -s, 1000)", @"is \d{4} bytes.*2047")]
    public void Bad_input_is_refused_in_one_line_before_anything_boots(string options, string message)
    {
        var outcome = ThisHost.Shell($"""
            : >empty; echo words >text; truncate -s 600M huge
            minivmm run --kernel '{TinyGuest.Kernel}' --initrd text {options}
            """, _scratch).Expect(125);

        Assert.Matches(message, Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
    }

    [Fact]
    public void Every_spelling_of_a_size_gives_that_much_ram()
    {
        var output = KvmHost.Shell($"for size in 512 512m 512MB 1GiB 1.5G; do minivmm run --kernel '{TinyGuest.Kernel}' --initrd '{TinyGuest.Kernel}' --cmdline memory-size -m $size; done");
        Assert.Equal("512\n512\n512\n1024\n1536\n", output.Expect().Output);
    }

    public void Dispose() => _scratch.Dispose();
}
