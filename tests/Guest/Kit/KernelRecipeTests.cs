using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>The kernel's recipe, against a package archive in each state that Debian's passes through.</summary>
public sealed class KernelRecipeTests : IDisposable
{
    // Each package holds a bzImage with just the fields that locate its payload, which is the package's name.
    // The host is made out to be Fedora, and its own apt offers nothing.
    private const string Publish = """
        mkdir -p debian/dists/bookworm/main/binary-amd64; mkdir -m 700 keys
        for name in $packages; do
            mkdir -p $name/boot; mkdir -m 755 $name/DEBIAN
            printf 'Package: %s\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n' $name >$name/DEBIAN/control
            case $name in linux-image-* | linux-binary-*)
                release=${name#linux-*-}; image=$name/boot/vmlinuz-${release%-unsigned}
                case $name in linux-binary-*) image=$name/usr/lib/modules/$release/vmlinuz; mkdir -p ${image%/*}; esac
                printf %s $name | xz >payload
                head -c 588 /dev/zero >$image
                printf '\1' | dd of=$image bs=1 seek=497 conv=notrunc status=none
                printf "\\$(printf %o $(($(wc -c <payload) + 4)))" >>$image
                truncate -s 1024 $image; cat payload >>$image
            esac
            dpkg-deb --build $name debian/$name.deb >/dev/null
        done
        export GNUPGHOME=$PWD/keys MINIVMM_DEBIAN_MIRROR=copy:$PWD/debian MINIVMM_DEBIAN_KEYRING=$PWD/key.gpg MINIVMM_OS_RELEASE=$PWD/os-release
        export MINIVMM_DEBIAN_SUITES=bookworm; unset MINIVMM_DEBIAN_ARCHIVE_MIRROR
        echo ID=fedora >os-release
        list=main/binary-amd64/Packages
        gpg --quiet --batch --passphrase '' --quick-generate-key test ed25519; gpg --export >key.gpg
        (
            cd debian; dpkg-scanpackages . >dists/bookworm/$list 2>/dev/null; cd dists/bookworm
            printf 'Codename: bookworm\nDate: %s\nSHA256:\n %s %s %s\n' "$(date -Ru)" $(sha256sum <$list | cut -c 1-64) $(wc -c <$list) $list | gpg --clearsign >InRelease
        )
        gpgconf --kill gpg-agent
        """;

    // 7.4.1 has no modules, and 7.3.9 no headers.
    private const string Newer = "image-6.18.9-cloud-amd64 image-6.18.10-amd64 binary-7.3.4-amd64 modules-7.3.4-amd64 headers-7.3.4-amd64 "
        + "binary-7.3.9-amd64 modules-7.3.9-amd64 binary-7.4.1-amd64 headers-7.4.1-amd64";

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

    [Fact]
    public void A_series_is_not_taken_for_one_whose_number_starts_the_same()
    {
        Fetch("image-6.12.9-amd64 headers-6.12.9-amd64 headers-6.1.0-9-amd64 image-6.1.0-9-amd64", series: "6.1").Expect();

        Assert.Equal("linux-image-6.1.0-9-amd64", _scratch.Read("kernel/vmlinux"));
    }

    [Theory]
    [InlineData("latest", "binary-7.3.4-amd64")]
    [InlineData("6.18", "image-6.18.10-amd64")]
    [InlineData("6.18.9-cloud", "image-6.18.9-cloud-amd64")]
    public void Any_series_or_release_is_found_in_either_of_debians_layouts(string name, string expected)
    {
        Fetch(Newer, series: name).Expect();

        Assert.Equal($"linux-{expected}", _scratch.Read("kernel/vmlinux"));
    }

    [Fact]
    public void A_release_that_left_the_mirror_is_taken_from_the_archive()
    {
        Fetch("image-6.1.0-9-amd64 headers-6.1.0-9-amd64", "mkdir debian-archive; mv debian debian-archive; mkdir debian", series: "6.1").Expect();

        Assert.Equal("linux-image-6.1.0-9-amd64", _scratch.Read("kernel/vmlinux"));
    }

    [Theory]
    [InlineData("unset MINIVMM_DEBIAN_KEYRING")]
    [InlineData("printf X | dd of=debian/linux-image-6.12.9-amd64.deb bs=1 seek=20 conv=notrunc")]
    public void What_the_archives_key_does_not_vouch_for_is_not_unpacked(string harm)
    {
        Outcome refusal = Fetch("image-6.12.9-amd64 headers-6.12.9-amd64", harm).Expect(1);

        Assert.Contains("MINIVMM_DEBIAN_MIRROR", refusal.Error, StringComparison.Ordinal);
        Assert.False(Directory.Exists(_scratch["kernel"]));
    }

    public void Dispose() => _scratch.Dispose();

    private Outcome Fetch(string packages, string then = "", string series = "6.12") => ThisHost.Shell(
        $"""
        packages='{string.Join(' ', packages.Split(' ').Select(name => $"linux-{name}"))}'
        {Publish}
        {then}
        '{Repository.Root}/images/fetch-kernel.sh' kernel {series}
        """,
        _scratch);
}
