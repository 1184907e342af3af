using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>The kernel's recipe, against a package archive in each state that Debian's passes through.</summary>
public sealed class KernelRecipeTests : IDisposable
{
    // Each package holds a bzImage with just the fields that locate its payload, which is the package's name.
    private const string PublishAndFetch = """
        mkdir -p archive apt/parts
        for name in $packages; do
            mkdir -p $name/boot; mkdir -m 755 $name/DEBIAN
            printf 'Package: %s\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n' $name >$name/DEBIAN/control
            case $name in linux-image-*)
                release=${name#linux-image-}; image=$name/boot/vmlinuz-${release%-unsigned}
                printf %s $name | xz >payload
                head -c 588 /dev/zero >$image
                printf '\1' | dd of=$image bs=1 seek=497 conv=notrunc status=none
                printf "\\$(printf %o $(($(wc -c <payload) + 4)))" >>$image
                truncate -s 1024 $image; cat payload >>$image
            esac
            dpkg-deb --build $name archive/$name.deb >/dev/null
        done
        (cd archive; dpkg-scanpackages . >Packages 2>/dev/null)
        echo "deb [trusted=yes] copy:$PWD/archive ./" >apt/sources.list
        printf 'Dir::Etc "%s/apt"; Dir::State::Lists "%s/apt/parts"; Dir::State::Status "/dev/null"; Dir::Cache "%s/apt";\n' $PWD $PWD $PWD >apt/config
        APT_CONFIG=$PWD/apt/config "$recipe" kernel
        """;

    private readonly Scratch _scratch = new();

    [Theory]
    [InlineData("image-6.12.9-amd64", "headers-6.12.9-amd64 image-6.12.9-amd64-unsigned")]
    [InlineData("image-6.12.10-amd64-unsigned", "headers-6.12.10-amd64 image-6.12.9-amd64 headers-6.12-amd64")]
    [InlineData("image-6.12.10-amd64", "headers-6.12.10-amd64 headers-6.12.9-amd64 image-6.12.9-amd64")]
    [InlineData("image-6.12.9-amd64", "headers-6.12.9-amd64 headers-6.12.10-amd64")]
    [InlineData("image-6.12.9-amd64", "headers-6.12.9-amd64 headers-6.12.9-cloud-amd64 image-6.12.9-cloud-amd64 headers-6.12.9-rt-amd64 image-6.12.9-rt-amd64")]
    public void The_newest_kernel_that_has_its_headers_is_fetched(string expected, string others)
    {
        Fetch($"{expected} {others}").Expect();

        Assert.Equal($"linux-{expected}", _scratch.Read("kernel/vmlinux"));
    }

    [Fact]
    public void An_archive_with_no_such_kernel_is_named_as_the_cause()
    {
        Outcome refusal = Fetch("image-6.12.9-amd64 headers-6.1.0-9-amd64 image-6.1.0-9-amd64").Expect(1);

        Assert.Contains("apt offers no Linux 6.12", refusal.Error, StringComparison.Ordinal);
    }

    public void Dispose() => _scratch.Dispose();

    private Outcome Fetch(string packages) => ThisHost.Shell(
        $"""
        packages='{string.Join(' ', packages.Split(' ').Select(name => $"linux-{name}"))}'
        recipe='{Repository.Root}/images/fetch-kernel.sh'
        {PublishAndFetch}
        """,
        _scratch);
}
