using MiniVmm.Launching;

namespace MiniVmm.UnitTests.Sharing;

public sealed class GuestSetUpTests
{
    /// <summary>In each, <c>@</c> is a folder that holds <c>project/sub</c>, <c>other</c>, and <c>link</c> to <c>project</c>.</summary>
    [Theory]
    [InlineData("/", "@/project:/src", "@/project", "/src")]
    [InlineData("/", "@/project:/src", "@/project/sub", "/src/sub")]
    [InlineData("/", "@/link:/src", "@/project/sub", "/src/sub")]
    [InlineData("/", "@/project:/src", "@/link", "/src")]
    [InlineData("/", "@/project:/src", "@/other", "@/other")]
    [InlineData("/", "@/project:/src", "/src/sub", "/src/sub")]
    [InlineData("/", "@:/all @/project:/src", "@/project/sub", "/src/sub")]
    [InlineData("/", "@:/all @/project:/src,readonly", "@/project", "/all/project")]
    [InlineData("/", "@/project @/project:/src", "@/project", "@/project")]
    [InlineData(null, "@/project", "@/link/sub", "@/project/sub")]
    [InlineData(null, "@/link", "@/project", "@/link")]
    [InlineData(null, "@/project:/src", "@/project", "@/project")]
    [InlineData(null, "@/project", null, "/")]
    [InlineData(null, "@/project", "work", "/work")]
    public void A_working_folder_in_a_share_is_entered_through_it(string? root, string shares, string? given, string expected)
    {
        using var folder = new TemporaryFolder();
        folder.Shell("mkdir -p project/sub other; ln -s project link");
        var options = new VmOptions { Root = root, Shares = [.. shares.Replace("@", folder.Path).Split(' ').Select(ShareSpec.Parse)] };

        Assert.Equal(expected.Replace("@", folder.Path), WorkingFolder.Of(options, given?.Replace("@", folder.Path)));
    }

    [Fact]
    public void So_is_the_callers_own() =>
        Assert.Equal("/src", WorkingFolder.Of(new VmOptions { Root = "/", Shares = [ShareSpec.Parse(".:/src")] }));

    [Theory]
    [InlineData("1:2:3")]
    [InlineData("1:")]
    [InlineData(":2")]
    public void A_user_of_the_wrong_form_is_refused_before_the_boot(string user) =>
        Assert.Contains("at most one group", RefusalOf(new VmOptions { User = user }));

    [Theory]
    [InlineData("")]
    [InlineData("-r")]
    [InlineData("./mine.ko")]
    [InlineData("loop max_part=8")]
    public void So_is_a_module(string name) =>
        Assert.Contains($"'{name}' is not the name of a module", RefusalOf(new VmOptions { Modprobe = ["loop", name] }));

    [Fact]
    public void Another_init_cannot_have_a_root_folder_or_modules_loaded()
    {
        Assert.Contains("--disk IMAGE,root", RefusalOf(new VmOptions { Root = "/", CommandLine = "quiet init=/sbin/init" }));
        Assert.Contains("cannot take --modprobe", RefusalOf(new VmOptions { Initrd = "mine.cpio", Modprobe = ["loop"] }));
    }

    private static string RefusalOf(VmOptions options) => Assert.Throws<MiniVmmException>(options.PlaceShares).Message;
}
