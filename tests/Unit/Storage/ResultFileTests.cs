using MiniVmm.Devices.Host;

namespace MiniVmm.UnitTests.Storage;

public sealed class ResultFileTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void An_earlier_file_stays_until_the_new_one_is_whole_and_hands_on_its_mode()
    {
        _folder.Shell("echo earlier > result; chmod 640 result");

        using (var abandoned = ResultFile.AtUsersPath(_folder["result"]))
        {
            abandoned.Write("fragment"u8);
        }

        Assert.Equal("earlier\n", File.ReadAllText(_folder["result"]));

        using var file = ResultFile.AtUsersPath(_folder["result"]);
        file.Finish("new"u8);

        Assert.Equal("new", File.ReadAllText(_folder["result"]));
        Assert.Equal((UnixFileMode)0b110_100_000, File.GetUnixFileMode(_folder["result"]));
        Assert.Single(Directory.GetFileSystemEntries(_folder.Path));
    }

    [Theory]
    [InlineData(true, "new")]
    [InlineData(false, "earlier\n")]
    public void A_link_is_followed_only_where_the_user_named_it(bool isUsers, string target)
    {
        _folder.Shell("mkdir out; echo earlier > target; ln -s ../target out/link");

        using ResultFile file = isUsers ? ResultFile.AtUsersPath(_folder["out/link"]) : ResultFile.InFolder(_folder["out/link"]);
        file.Finish("new"u8);

        Assert.Equal(["new", target], [File.ReadAllText(_folder["out/link"]), File.ReadAllText(_folder["target"])]);
    }

    [Fact]
    public void A_log_takes_its_name_with_its_first_bytes()
    {
        _folder.Shell("echo earlier > log");
        using var log = ResultFile.AtUsersPath(_folder["log"], isLog: true);
        Assert.Equal("earlier\n", File.ReadAllText(_folder["log"]));

        log.Write("one "u8);
        log.Write("two"u8);

        Assert.Equal("one two", File.ReadAllText(_folder["log"]));
    }

    [Fact]
    public async Task A_pipe_stays_a_pipe()
    {
        _folder.Shell("mkfifo pipe");
        Task<string> reading = Task.Run(() => File.ReadAllText(_folder["pipe"]));

        using (var file = ResultFile.AtUsersPath(_folder["pipe"]))
        {
            file.Finish("through"u8);
        }

        Assert.Equal("through", await reading);
        _folder.Shell("test -p pipe");
    }

    [Fact]
    public void A_failure_names_the_file()
    {
        using var file = ResultFile.AtUsersPath("/dev/full");

        Assert.Equal("Cannot write '/dev/full': No space left on device.", Assert.Throws<IOException>(() => file.Finish("x"u8)).Message);
    }
}
