using MiniVmm.Kit;

namespace MiniVmm.UnitTests.Kit;

/// <summary>Other distributions' package managers are stood in for by scripts that record their arguments.</summary>
public sealed class DistributionTests : IDisposable
{
    private const string Fedora = "NAME=\"Fedora Linux\"\nVERSION_ID=41\nID=fedora", Arch = "ID=arch\nBUILD_ID=rolling", Ubuntu = "ID=ubuntu\nID_LIKE=debian";

    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("ID=debian", "xz-utils qemu-system-x86", "Run: sudo apt-get install qemu-system-x86 xz-utils")]
    [InlineData("ID=linuxmint\nID_LIKE=\"ubuntu debian\"", "chromium", "Install what Debian calls chromium.")]
    [InlineData(Ubuntu, "gcc", "Run: sudo apt-get install gcc")]
    [InlineData(Fedora, "libc6-dev qemu-system-x86", "Run: sudo dnf install glibc-devel glibc-static qemu-system-x86-core")]
    [InlineData("ID_LIKE=\"rhel centos fedora\"\nID=\"rocky\"", "xz-utils", "Run: sudo dnf install xz")]
    [InlineData("ID=almalinux\nID_LIKE=\"rhel centos fedora\"", "qemu-system-x86", "Install what Debian calls qemu-system-x86.")]
    [InlineData(Fedora, "libslirp0 dnsmasq-base", "Run: sudo dnf install dnsmasq libslirp")]
    [InlineData(Arch, "gpg gpg-agent kmod", "Run: sudo pacman -S gnupg kmod")]
    [InlineData("ID=nixos", "kmod xz-utils", "Install what Debian calls kmod xz-utils.")]
    public void The_command_and_the_recipes_give_the_same_remedy(string osRelease, string packages, string remedy)
    {
        Assert.Equal(remedy, new Distribution(osRelease).Remedy(packages.Split(' ')));
        Assert.Equal($"{remedy}\n", On(osRelease, $"source '{Checkout.Root}/images/distribution.sh'; remedy {packages}"));
    }

    [Theory]
    [InlineData(Fedora, "dnf install --assumeyes --setopt=install_weak_deps=False glibc-static xz")]
    [InlineData(Arch, "pacman -S --needed --noconfirm xz")]
    [InlineData(Ubuntu, "apt-get -q -y -o DPkg::Lock::Timeout=300 install --no-install-recommends xz-utils")]
    public void Only_what_is_missing_is_installed(string osRelease, string command) =>
        Assert.EndsWith($"\n{command}\n", Install(osRelease, status: 0));

    [Fact]
    public void Every_listed_package_has_a_name_in_each_family()
    {
        string[][] rows = KitSources.ReadTable("images/packages/names.txt");
        IEnumerable<string> listed = Directory.GetFiles($"{Checkout.Root}/images/packages")
            .Where(list => Path.GetFileName(list) != "names.txt")
            .SelectMany(File.ReadLines)
            .Select(line => line.Split('#')[0].Trim())
            .Where(package => package != "");

        Assert.All(rows, row => Assert.Equal(5, row.Length));
        Assert.Distinct(rows.Select(row => row[0]));
        Assert.Empty(listed.Except(rows.Select(row => row[0])));
    }

    [Fact]
    public void A_failed_installation_says_what_to_run() =>
        Assert.EndsWith("As root, run: dnf install glibc-static xz\nstatus 1\n", Install(Fedora, status: 1));

    private string Install(string osRelease, int status) => On(osRelease, $$"""
        mkdir bin
        tool() { printf '#!/bin/sh\n%s\n' "$2" >bin/$1; chmod +x bin/$1; }
        tool sudo 'exec "$@"'
        tool rpm '[ $4 != xz ] && [ $4 != glibc-static ]'
        tool dnf 'echo dnf "$@"; exit {{status}}'
        tool pacman 'if [ $1 = --deptest ]; then printf "%s\n" "$@" | grep -x xz; exit 127; fi; echo pacman "$@"'
        tool apt-get 'echo apt-get "$@"'
        sed -n 's/ *#.*//; s/^libelf1$/libelf1t64, libelf1 (= 0.190)/; s/^xz-utils$//; s/^./installed &/p' '{{Checkout.Root}}/images/packages/run.txt' >installed
        tool dpkg-query "cat $PWD/installed; echo config-files xz-utils,"
        PATH=$PWD/bin:$PATH '{{Checkout.Root}}/images/install-packages.sh' run || echo status $?
        """);

    private string On(string osRelease, string script) => _folder.Shell($"export MINIVMM_OS_RELEASE='{_folder.Write("os-release", osRelease)}'\n{script}");
}
