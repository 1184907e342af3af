using System.Text;
using MiniVmm.Boot;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.UnitTests.Boot;

public sealed class BootLoaderTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly GuestMemory _memory = new(new MemoryRegion(default, Mapping.Guarded((long)MemoryMap.HoleStart)));
    private readonly MachinePlan _plan;

    public BootLoaderTests()
    {
        File.WriteAllBytes(_folder["vmlinux"], SampleKernels.BzImage());
        _plan = new MachinePlan { KernelPath = _folder["vmlinux"] };
    }

    [Theory]
    [InlineData(3L << 29)]
    [InlineData((3L << 30) - 4096)]
    [InlineData(3L << 30)]
    [InlineData((3L << 30) + 4096)]
    [InlineData(MachineLimits.MemoryBytes)]
    public void All_ram_is_declared_and_none_lies_in_the_hole(long size)
    {
        var page = Load(_plan with { MemoryBytes = size });
        var entries = page.E820Table[..page.E820Entries].ToArray();

        Assert.Equal(size, entries.Sum(entry => (long)entry.Size));
        Assert.All(entries, entry => Assert.True(entry.Addr + entry.Size <= MemoryMap.HoleStart || entry.Addr >= MemoryMap.HoleEnd));
    }

    [Fact]
    public void Initrds_lie_end_to_end_on_four_byte_boundaries_within_the_kernels_reach()
    {
        var header = Load(_plan with { MemoryBytes = 8L << 30, InitrdPaths = [_folder.Write("a", "first"), _folder.Write("b", "second")] }).Hdr;

        Assert.Equal("first\0\0\0second"u8, _memory.Slice(new GuestAddress(header.RamdiskImage), (int)header.RamdiskSize));
        Assert.Equal(0x7FFF_F000u, header.RamdiskImage);
    }

    [Fact]
    public void An_initrd_that_just_fits_loads_and_a_larger_one_is_refused_with_both_sizes()
    {
        var plan = _plan with { MemoryBytes = 64 << 20, InitrdPaths = [_folder["initrd"]] };
        _folder.Shell("truncate -s 44M initrd");
        Assert.Equal(44u << 20, Load(plan).Hdr.RamdiskSize);

        _folder.Shell("truncate -s +1 initrd");
        AssertRefused(plan, "--memory");
        _folder.Shell("truncate -s 5G initrd");
        AssertRefused(plan, "initrd is 5 GiB", "64 MiB of memory", "44 MiB");
    }

    [Fact]
    public void Arguments_for_init_stay_untouched_behind_our_parameters()
    {
        const string Theirs = "loglevel=7 -- \"two  words\" é -- console=x";

        var line = CommandLineOf(_plan with { CommandLine = Theirs, Disks = Disks("null=1M", "ram=1M,root,readonly") });

        Assert.EndsWith($"virtio_mmio.device=4K@0xd0001000:6 root=/dev/vdb ro {Theirs}", line, StringComparison.Ordinal);
    }

    [Fact]
    public void The_longest_command_line_is_whole_and_a_longer_one_is_refused_with_both_sizes()
    {
        var longest = new string('x', 2047 - CommandLineOf(_plan).Length - 1);

        Assert.EndsWith(longest, CommandLineOf(_plan with { CommandLine = longest }), StringComparison.Ordinal);
        AssertRefused(_plan with { CommandLine = longest[1..] + "é" }, "2048 bytes", "2047");
        AssertRefused(_plan with { CommandLine = "a\0b" }, "NUL");
    }

    [Fact]
    public void Files_that_cannot_be_loaded_are_refused_by_name()
    {
        _folder.Shell("mkfifo pipe");

        AssertRefused(_plan with { KernelPath = _folder["missing"] }, "missing", "No such file");
        AssertRefused(_plan with { KernelPath = _folder.Path }, _folder.Path, "a folder");
        AssertRefused(_plan with { InitrdPaths = [_folder["pipe"]] }, "initrd", "a pipe");
    }

    [Fact]
    public void Each_limit_is_allowed_and_one_more_is_refused()
    {
        var largest = _plan with { CpuCount = 128, MemoryBytes = 500L << 30, Disks = [.. Enumerable.Repeat(DiskSpec.Parse("null=1M"), 16)], Devices = [.. Enumerable.Repeat(new EntropyPlan(), 16)] };
        Machine.Check(largest);

        AssertRefused(largest with { CpuCount = 129 }, "129 vCPUs", "128");
        AssertRefused(largest with { CpuCount = 0 }, "0 vCPUs");
        AssertRefused(largest with { MemoryBytes = 501L << 30 }, "501 GiB", "500 GiB");
        AssertRefused(largest with { MemoryBytes = 1 << 20 }, "needs 20 MiB", "has 1 MiB");
        AssertRefused(largest with { Disks = [.. largest.Disks, DiskSpec.Parse("null=1M")] }, "17 disks", "16");
        AssertRefused(largest with { Disks = Disks("null=1M,root", "ram=2M,root") }, "null=1M", "ram=2M");
        AssertRefused(largest with { Devices = [.. largest.Devices, new ChannelPlan()] }, "33 devices", "32");
    }

    public void Dispose()
    {
        _folder.Dispose();
        _memory.Dispose();
    }

    private static DiskSpec[] Disks(params string[] texts) => Array.ConvertAll(texts, DiskSpec.Parse);

    private static void AssertRefused(MachinePlan plan, params string[] parts)
    {
        var message = Assert.Throws<MiniVmmException>(() => Machine.Check(plan)).Message;
        Assert.All(parts, part => Assert.Contains(part, message, StringComparison.Ordinal));
    }

    private BootParams Load(MachinePlan plan)
    {
        using var loader = new BootLoader(new Blueprint(plan));
        loader.LoadInto(_memory);
        return _memory.Read<BootParams>(new GuestAddress(MemoryMap.ZeroPage));
    }

    private string CommandLineOf(MachinePlan plan) =>
        Encoding.UTF8.GetString(_memory.Slice(new GuestAddress(Load(plan).Hdr.CmdLinePtr), 4096)).TrimEnd('\0');
}
