using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Packaging;

/// <summary>Tries what <c>make package</c> and <c>make install</c> give, outside the checkout.</summary>
[Trait("Duration", "Long")]
public sealed class InstallTests : IDisposable
{
    /// <summary>Defines <c>as_newcomer COMMAND...</c>: not root, with an empty home, and so with no kit.</summary>
    private const string AsNewcomer = """
        chmod 755 .; mkdir home
        if [ "$(id -u)" = 0 ]; then chown 65534:65534 home; become='setpriv --reuid=65534 --regid=65534 --clear-groups'; fi
        as_newcomer() (cd home; exec $become env -u XDG_CACHE_HOME -u MINIVMM_KIT -u TMPDIR HOME="$PWD" PATH=/usr/bin:/bin "$@")

        """;

    private static readonly string Packages = Path.Combine(Repository.Root, "out/packages");
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(20);

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void The_deb_runs_a_guest_for_a_newcomer() =>
        Assert.Equal("Linux\n", Shell(AsNewcomer + $"""
            dpkg-deb --extract '{Packages}'/minivmm_*.deb root
            as_newcomer ../root/usr/bin/minivmm run -- uname -s
            """));

    [Fact]
    public void The_tarball_holds_the_same_program_and_runs_from_anywhere() =>
        Assert.Equal(ThisHost.Minivmm("--version").Output, Shell($"""
            dpkg-deb --extract '{Packages}'/minivmm_*.deb root
            mkdir 'any where'; tar -xf '{Packages}'/minivmm-*.tar.gz -C 'any where' --strip-components=1
            diff -r root/usr/lib 'any where/lib'
            'any where/bin/minivmm' --version
            """));

    [Fact]
    public void An_install_from_a_git_url_outlives_its_clone() =>
        Assert.Equal("Linux\n", Shell(AsNewcomer + $"""
            git clone --quiet 'file://{Repository.Root}' clone
            make -C clone install PREFIX="$PWD/prefix" >&2
            rm -rf clone
            as_newcomer ../prefix/bin/minivmm run -- uname -s
            """));

    [Fact]
    public void The_sample_passes_with_only_the_packed_library() =>
        Assert.Matches("Failed: +0, Passed: +3", Shell($"""
            cp '{Repository.Root}'/samples/GuestTests/*.cs* .
            dotnet test -p:RestoreAdditionalProjectSources='{Packages}' -p:RestorePackagesPath="$PWD/.packages" --disable-build-servers
            """));

    private string Shell(string script) => ThisHost.Shell(script, _scratch, timeout: Patience).Expect().Output;
}
