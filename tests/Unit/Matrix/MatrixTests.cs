using System.Text;
using System.Xml.Linq;
using CsCheck;
using MiniVmm.Cli.Matrix;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Matrix;

public sealed class MatrixTests
{
    public static KernelMatrix Kernels { get; } = new("6.1", "/boot/vmlinuz-6.12");

    [Theory]
    [MemberData(nameof(Kernels))]
    public void Each_case_of_a_theory_gets_its_kernel_and_cannot_change_an_image(string name)
    {
        VmOptions options = Kernels.OptionsFor(name, new VmOptions { Disks = [DiskSpec.File("a"), DiskSpec.Parse("b,readonly"), DiskSpec.Ram(1 << 20)] });

        Assert.Equal(name == "6.1" ? "6.1" : "/boot/vmlinuz-6.12", options.Kernel);
        Assert.Equal([true, false, false], options.Disks.Select(disk => disk.Snapshot));
    }

    [Theory]
    [InlineData("6.1 host /boot/vmlinuz-6.1.0", "6.1 host vmlinuz-6.1.0")]
    [InlineData("/src/next/arch/x86/boot/bzImage /src/stable/arch/x86/boot/bzImage", "next stable")]
    [InlineData("vmlinux ../old/vmlinux", "vmlinux old")]
    [InlineData("k ./k k-2", "k k-2 k-2-2")]
    [InlineData("a:b a*b ..", "a_b a_b-2 kernel")]
    public void Names_are_short_and_distinct(string kernels, string names) => Assert.Equal(names.Split(' '), new KernelMatrix(kernels.Split(' ')).Names);

    [Theory]
    [InlineData("stats.json", "stats-6.1.json")]
    [InlineData("./results", "./results-6.1")]
    [InlineData("v1.2/logs.tar.gz", "v1.2/logs-6.1.tar.gz")]
    [InlineData(".hidden", ".hidden-6.1")]
    [InlineData("x", "x-6.1")]
    [InlineData("new/", "new/6.1/")]
    [InlineData("/tmp", "/tmp/6.1/")]
    public void Each_kernel_has_its_own_path(string path, string own) => Assert.Equal(own, Kernels.PathFor("6.1", path));

    [Theory]
    [InlineData(true, 0, 0, "passed")]
    [InlineData(true, 1, 1, "failed")]
    [InlineData(true, 122, 122, "failed")]
    [InlineData(true, 125, 125, "failed")]
    [InlineData(true, 0, 122, "warned")]
    [InlineData(true, null, 123, "crashed")]
    [InlineData(true, null, 124, "timed out")]
    [InlineData(true, 0, 125, "error")]
    [InlineData(true, null, 137, "error")]
    [InlineData(false, null, 123, "error")]
    public void A_commands_status_is_not_taken_for_the_runs(bool began, int? commandStatus, int status, string verdict)
    {
        using var result = new KernelResult("k", new Spool(null), new Spool(null)) { Release = began ? "6.1.0" : null, CommandStatus = commandStatus, Status = status };

        Assert.Equal(verdict, result.VerdictName);
    }

    [Fact]
    public Task The_report_is_valid_whatever_the_guest_printed() =>
        Gen.OneOf(Gen.Byte.Array[1, 8], Gen.OneOfConst("\ufffe\uffff"u8.ToArray(), "]]>&<\0\r"u8.ToArray(), [0xed, 0xa0, 0x80], "\U0001f427"u8.ToArray())).Array[0, 20].CheckAsync(
            300, async pieces => Assert.Single((await ReportOfAsync([.. pieces.SelectMany(piece => piece)])).Descendants("failure")));

    [Fact]
    public async Task The_report_keeps_the_end_of_a_long_output()
    {
        XDocument report = await ReportOfAsync([.. new byte[3 * JUnitReport.KeptBytes], .. "the end\n"u8]);

        string kept = report.Descendants("system-out").Single().Value;
        Assert.StartsWith($"[The first {(2 * JUnitReport.KeptBytes) + 8} bytes are left out.]\n\\x00", kept);
        Assert.EndsWith("\\x00the end\n", kept);
    }

    private static async Task<XDocument> ReportOfAsync(byte[] printed)
    {
        string text = Encoding.UTF8.GetString(printed);
        using var result = new KernelResult("k", new Spool(null), new Spool(null)) { Release = text, Headline = text, CommandStatus = 1, Status = 1 };
        await result.Output.FillAsync(new MemoryStream(printed));
        await result.Error.FillAsync(new MemoryStream(printed));
        using var file = new MemoryStream();
        JUnitReport.Write(file, "half a pair: \udc80", DateTime.UnixEpoch, TimeSpan.Zero, [result]);
        file.Position = 0;
        return XDocument.Load(file);
    }
}
