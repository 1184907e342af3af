using MiniVmm.Devices.Host;

namespace MiniVmm.UnitTests.Block;

public sealed class DiskSpecTests
{
    public static TheoryData<string, DiskSpec> Examples => new()
    {
        { "a.img", DiskSpec.File("a.img") },
        { "path=ram=1M", DiskSpec.File("ram=1M") },
        { "a,,,readonly", DiskSpec.File("a,") with { ReadOnly = true } },
        { "ram=1.5G,root", DiskSpec.Ram(3 * Sizes.GiB / 2) with { Root = true } },
        { "null=4097B", DiskSpec.Null(4097) },
        { "a,direct=on,snapshot,readonly=off,format=raw", DiskSpec.File("a") with { Direct = true, Snapshot = true, RawFormat = true } },
        { "a,num_queues=31,queue_size=1024,block_size=4096", DiskSpec.File("a") with { QueueCount = 31, QueueSize = 1024, BlockSize = 4096 } },
        { "a,serial=x=1,,y,engine=io_uring", DiskSpec.File("a") with { Serial = "x=1,y", Engine = StorageEngine.IoUring } },
    };

    [Theory]
    [MemberData(nameof(Examples))]
    public void Text_is_read_and_written_back(string text, DiskSpec disk)
    {
        Assert.Equal(disk, DiskSpec.Parse(text));
        Assert.Equal(disk, DiskSpec.Parse(disk.ToString()));
    }

    [Theory]
    [InlineData("", "path is empty")]
    [InlineData("a\0b", "NUL")]
    [InlineData("a,readonyl", "'readonyl' is not understood. The options are readonly")]
    [InlineData("a,readonly=maybe", "readonly=off|on")]
    [InlineData("a,format=qcow2", "qemu-img")]
    [InlineData("a,engine=fast", "auto|io_uring|aio|sync")]
    [InlineData("a,num_queues=0", "1 to 31")]
    [InlineData("a,num_queues=32", "1 to 31")]
    [InlineData("a,num_queues=99999999999", "whole number")]
    [InlineData("a,queue_size=100", "power of two")]
    [InlineData("a,queue_size=2048", "4 to 1024")]
    [InlineData("a,block_size=8192", "512, 1024, 2048 or 4096")]
    [InlineData("a,serial=123456789012345678901", "at most 20")]
    [InlineData("a,serial=é", "ASCII")]
    [InlineData("ram=0", "'0' is not a size")]
    [InlineData("null=511B", "smaller than one block")]
    [InlineData("ram=2T", "at most 1 TiB")]
    public void Bad_text_is_refused_with_the_remedy(string text, string remedy) =>
        Assert.Contains(remedy, Assert.Throws<MiniVmmException>(() => DiskSpec.Parse(text)).Message, StringComparison.Ordinal);

    [Fact]
    public void The_work_for_many_commas_grows_no_faster_than_the_text()
    {
        static long Allocated(int commas)
        {
            string text = string.Join(',', Enumerable.Repeat("x", commas));
            long before = GC.GetAllocatedBytesForCurrentThread();
            Assert.Throws<MiniVmmException>(() => DiskSpec.Parse(text));
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Assert.InRange(Allocated(20_000), 0, 20 * Allocated(2_000));
    }

    [Theory]
    [InlineData("512", 512 * Sizes.MiB)]
    [InlineData("512m", 512 * Sizes.MiB)]
    [InlineData("512MB", 512 * Sizes.MiB)]
    [InlineData(" 1 GiB ", Sizes.GiB)]
    [InlineData("1.5G", 1536 * Sizes.MiB)]
    [InlineData("7B", 7)]
    public void A_size_is_understood(string text, long bytes) => Assert.Equal(bytes, Sizes.Parse(text, "--memory"));

    [Theory]
    [InlineData("0")]
    [InlineData("-1")]
    [InlineData("1X")]
    [InlineData("G")]
    [InlineData("1,5G")]
    [InlineData("0.1B")]
    [InlineData("99999999999999999999999999999999T")]
    public void A_bad_size_is_refused_by_name(string text) =>
        Assert.StartsWith($"--memory: '{text}'", Assert.Throws<MiniVmmException>(() => Sizes.Parse(text, "--memory")).Message, StringComparison.Ordinal);
}
