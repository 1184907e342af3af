using MiniVmm.Kit;
using MiniVmm.Plans;

namespace MiniVmm.UnitTests.Kit;

public sealed class KernelNameTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("6.1", true)]
    [InlineData("6.12", true)]
    [InlineData("6.18", true)]
    [InlineData("latest", true)]
    [InlineData("6.18.9", true)]
    [InlineData("6.1.0-50", true)]
    [InlineData("7.3.8+deb13-cloud-amd64", true)]
    [InlineData("./6.1", false)]
    [InlineData("https://example.invalid/6.1", false)]
    [InlineData(null, false)]
    public void A_series_and_a_path_stay_as_they_are(string? kernel, bool isSeries) =>
        Assert.Equal((kernel, isSeries), (KernelName.Resolve(kernel, HostQuirks.None), KernelName.IsSeries(kernel)));

    [Theory]
    [InlineData("6")]
    [InlineData("6.1.9.tar")]
    [InlineData("Host")]
    public void An_unknown_name_lists_the_known_ones(string name) =>
        Assert.Matches($"'{name}'.* 6.1, 6.12, latest, host", Assert.Throws<MiniVmmException>(() => KernelName.Resolve(name, HostQuirks.None)).Message);

    [Fact]
    public void A_series_takes_no_other_modules() =>
        Assert.Contains("its own modules", Assert.Throws<MiniVmmException>(() => GuestKit.Check("6.1", _folder.Path)).Message);

    [Theory]
    [InlineData("boot/vmlinuz-6.8.0-45-generic", "6.8.0-45-generic")]
    [InlineData("usr/lib/modules/6.11.2-arch1-1/vmlinuz", "6.11.2-arch1-1")]
    [InlineData("lib/modules/6.10.6-200.fc40.x86_64/vmlinuz", "6.10.6-200.fc40.x86_64")]
    public void The_running_kernel_is_found_where_its_distribution_keeps_it(string file, string release)
    {
        _folder.Write("boot/vmlinuz-6.0.0", "another");
        Assert.Contains($"{release}, is in neither", Assert.Throws<MiniVmmException>(() => KernelName.FindInstalled(_folder.Path, release)).Message);

        Assert.Equal(_folder.Write(file, "kernel"), KernelName.FindInstalled(_folder.Path, release));
    }
}
