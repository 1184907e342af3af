using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Packaging;

/// <summary>Tries what <c>make package</c> and <c>make install</c> give, outside the checkout.</summary>
[Trait("Duration", "Long")]
public sealed class InstallTests : IDisposable
{
    /// <summary>Leaves in <c>$bare</c> a setting of PATH with only QEMU, a shell and util-linux, and one that makes any download fail.</summary>
    private const string AsNewcomer = Newcomer.Functions + """
        mkdir path; for program in qemu-system-x86_64 sh setsid setpriv; do ln -s "$(command -v $program)" path; done
        bare="PATH=$PWD/path MINIVMM_DEBIAN_MIRROR=copy:/nowhere"

        """;

    private static readonly string Packages = Path.Combine(Repository.Root, "out/packages");
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(20);

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void The_tarball_runs_an_exitless_guest_with_no_tools_and_builds_nothing()
    {
        Assert.Equal("minivmm_blk\n", Shell(AsNewcomer + $"""
            cp '{Packages}'/minivmm-*.tar.gz minivmm.tar.gz
            as_newcomer sh -c 'mkdir "any where"; tar -xf ../minivmm.tar.gz -C "any where" --strip-components=1'
            as_newcomer env $bare 'any where/bin/minivmm' run {Newcomer.ShowDriver}
            """));
        Assert.False(Directory.Exists(_scratch["home/.cache/minivmm/v1"]));
    }

    [Fact]
    public void The_deb_holds_the_same_files_with_the_kernels_licence_and_source() =>
        Assert.Matches(@"(?s)GNU GENERAL PUBLIC LICENSE.*snapshot.debian.org/package/linux[^/]*/6\.12\..*package/busybox/\d", Shell($"""
            dpkg-deb --extract '{Packages}'/minivmm_*.deb root
            mkdir tarball; tar -xf '{Packages}'/minivmm-*.tar.gz -C tarball --strip-components=1
            diff -r --no-dereference root/usr/lib tarball/lib
            cd root/usr/lib/minivmm/minivmm-kit; cat GPL-2.0.txt NOTICE.txt
            """));

    [Fact]
    public void An_install_from_a_git_url_outlives_its_clone() =>
        Assert.Equal("Linux\n", Shell(AsNewcomer + $"""
            git clone --quiet 'file://{Repository.Root}' clone
            make -C clone install PREFIX="$PWD/prefix" >&2
            rm -rf clone
            as_newcomer env $bare ../prefix/bin/minivmm run -- uname -s
            """));

    [Fact]
    public void The_sample_passes_with_only_the_nuget_packages_and_no_tools() =>
        Assert.Matches("Failed: +0, Passed: +3", Shell(AsNewcomer + $"""
            mkdir sample; cp '{Repository.Root}'/samples/GuestTests/*.cs* sample
            dotnet build sample -p:RestoreAdditionalProjectSources='{Packages}' -p:RestorePackagesPath="$PWD/packages" --disable-build-servers --output built >&2
            as_newcomer env $bare "$(realpath "$(command -v dotnet)")" test ../built/GuestTests.dll
            test ! -e home/.cache/minivmm/v1
            chmod a+x built/runtimes/linux-x64/native/minivmm # NuGet lets only the owner run it
            as_newcomer env $bare MINIVMM_KIT="$(echo "$PWD"/packages/minivmm.kit/*/kit)" ../built/runtimes/linux-x64/native/minivmm run -- modprobe -a xt_dscp xt_DSCP
            """));

    private string Shell(string script) => ThisHost.Shell(script, _scratch, timeout: Patience).Expect().Output;
}
