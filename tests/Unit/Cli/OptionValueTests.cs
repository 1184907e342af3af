using MiniVmm.Cli.Run;
using MiniVmm.Devices.Host;
using MiniVmm.Text;

namespace MiniVmm.UnitTests.Cli;

public sealed class OptionValueTests
{
    [Theory]
    [InlineData("512", 512L << 20)]
    [InlineData("512m", 512L << 20)]
    [InlineData("512MB", 512L << 20)]
    [InlineData("1GiB", 1L << 30)]
    [InlineData("1.5G", 3L << 29)]
    public void Sizes_are_understood(string text, long bytes) => Assert.Equal(bytes, Sizes.Parse(text, "--memory"));

    [Theory]
    [InlineData("30", 30)]
    [InlineData("30s", 30)]
    [InlineData("500ms", 0.5)]
    [InlineData("1.5m", 90)]
    [InlineData("2 H", 7200)]
    public void Times_are_understood(string text, double seconds) => Assert.Equal(seconds, Durations.Parse(text, "--timeout").TotalSeconds);

    [Theory]
    [InlineData("0")]
    [InlineData("-1")]
    [InlineData("s")]
    [InlineData("1x")]
    [InlineData("1,5")]
    [InlineData("NaN")]
    [InlineData("99999999999999999999d")]
    public void Other_times_are_refused_by_name(string text) =>
        Assert.StartsWith($"--timeout: '{text}'", Assert.Throws<MiniVmmException>(() => Durations.Parse(text, "--timeout")).Message);

    [Theory]
    [InlineData("tests", "tests", "/job/tests")]
    [InlineData("/usr/bin/fio", "/usr/bin/fio", "/usr/bin/fio")]
    [InlineData("a:/b/", "a", "/b/")]
    [InlineData("12:30.log:log", "12:30.log", "/job/log")]
    public void A_copy_in_lands_where_the_command_will_look(string text, string host, string guest) =>
        Assert.Equal(new Copy(host, guest), Copy.ParseIn(text, "/job"));

    [Fact]
    public void A_colon_in_the_name_of_a_host_file_separates_nothing()
    {
        using var folder = new TemporaryFolder();
        string path = folder.Write("12:30.log", "");

        Assert.Equal(new Copy(path, path), Copy.ParseIn(path, "/"));
    }

    [Theory]
    [InlineData("/etc/passwd", "./passwd", "/etc/passwd")]
    [InlineData("results/", "./results", "/job/results/")]
    [InlineData("..", ".", "/")]
    [InlineData("log:12:30.log", "12:30.log", "/job/log")]
    public void A_copy_out_comes_to_the_current_folder_unless_told(string text, string host, string guest) =>
        Assert.Equal(new Copy(host, guest) { IsNamedByUser = text.Contains(':') }, Copy.ParseOut(text, "/job"));

    [Theory]
    [InlineData("")]
    [InlineData("a:")]
    [InlineData(":b")]
    public void A_copy_needs_both_ends(string text)
    {
        Assert.Throws<MiniVmmException>(() => Copy.ParseIn(text, "/"));
        Assert.Throws<MiniVmmException>(() => Copy.ParseOut(text, "/"));
    }
}
