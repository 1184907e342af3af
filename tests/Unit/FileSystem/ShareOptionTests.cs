using MiniVmm.Devices.FileSystem;
using MiniVmm.Launching;
using MiniVmm.Sharing;

namespace MiniVmm.UnitTests.FileSystem;

public sealed class ShareOptionTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    [Theory]
    [InlineData("src", "src", null, false)]
    [InlineData("src:/work", "src", "/work", false)]
    [InlineData("src,readonly", "src", null, true)]
    [InlineData("a:b:/work,readonly", "a:b", "/work", true)]
    [InlineData("a,b:/c,d/", "a,b", "/c,d/", false)]
    public void The_text_gives_both_paths_and_the_option(string text, string host, string? guest, bool readOnly) =>
        Assert.Equal(new ShareSpec(host) { GuestPath = guest, ReadOnly = readOnly }, ShareSpec.Parse(text));

    [Fact]
    public void A_folder_that_exists_as_written_needs_no_escape()
    {
        var odd = Directory.CreateDirectory(_folder["a:b,c"]).FullName;
        Assert.Equal(new ShareSpec(odd) { ReadOnly = true }, ShareSpec.Parse($"{odd},readonly"));
    }

    [Theory]
    [InlineData("@/missing", "no such folder. Create it")]
    [InlineData("@/pipe", "a pipe or a socket, which cannot join a guest to the host. Give a folder or a file")]
    [InlineData("@/closed", "you may not enter it. Change its mode")]
    [InlineData("@:/work @/.:/work/", "are shared at /work. Leave one out")]
    [InlineData("@ @/", "Leave one out")]
    [InlineData("@:/", "Use --root")]
    [InlineData("@:/proc", "hide the guest's own /proc")]
    [InlineData("@:work", "no absolute path")]
    [InlineData("@,ro", "The only option is readonly")]
    [InlineData("@:ro", "Write it as HOST[:GUEST][,readonly]")]
    [InlineData(":/work", "Write it as HOST[:GUEST][,readonly]")]
    [InlineData("@:/1 @:/2 @:/3 @:/4 @:/5 @:/6 @:/7 @:/8 @:/9", "Give at most 8")]
    public void A_share_that_cannot_be_is_refused_with_its_remedy(string shares, string words)
    {
        _folder.Shell("mkfifo pipe; mkdir -m 0 closed");
        Assert.Contains(words, RefusalOf(() => new VmOptions { Shares = [.. shares.Replace("@", _folder.Path).Split(' ').Select(ShareSpec.Parse)] }));
    }

    [Fact]
    public void So_is_a_root_that_cannot_be()
    {
        var file = _folder.Write("file", "");
        Assert.Contains("no such folder", RefusalOf(() => new VmOptions { Root = _folder["missing"] }));
        Assert.Contains("--disk FILE,root", RefusalOf(() => new VmOptions { Root = file }));
        Assert.Contains("are given as the root", RefusalOf(() => new VmOptions { Root = "/", Disks = [DiskSpec.File(file) with { Root = true }] }));
        Assert.Contains("own initrd", RefusalOf(() => new VmOptions { Root = "/", Initrd = file }));
    }

    [Fact]
    public void Only_the_process_that_serves_a_share_gets_its_system_calls()
    {
        using var shares = new HostShares(ShareLayout.Of([new ShareSpec(_folder.Path)], root: null), bindsThreads: false);
        using var none = new HostShares([], bindsThreads: false);

        Assert.Contains((uint)FileCall.Mknodat, shares.SystemCalls);
        Assert.Empty(shares.Devices.Single().ExtraSystemCalls());
        Assert.Empty(none.SystemCalls);
    }

    public void Dispose()
    {
        _folder.Shell("chmod -R u+rwX .");
        _folder.Dispose();
    }

    private static string RefusalOf(Func<VmOptions> options) =>
        OrdinaryUser.Does(() => Assert.Throws<MiniVmmException>(() => new Launch(options()).Dispose()).Message);
}
