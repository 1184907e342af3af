using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>Kits that belong to someone else, used by one who is not root.</summary>
[Trait("Duration", "Long")]
public sealed class SharedKitTests : IDisposable
{
    private const string Prepare = $$"""
        {{Newcomer.Functions}}
        mkdir bin; cp "$(dirname "$(command -v minivmm)")"/*.so "$(command -v minivmm)" bin
        minivmm kit --export kit >/dev/null
        trap 'chmod -R u+w kit' EXIT
        run() { as_newcomer env MINIVMM_KIT="$PWD/kit" MINIVMM_DEBIAN_MIRROR=copy:/nowhere ../bin/minivmm run {{Newcomer.ShowDriver}}; }

        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_exported_kit_serves_another_user_with_nothing_built()
    {
        Assert.Equal("minivmm_blk\n", Shell("chmod -R a-w kit; run"));
        Assert.False(Directory.Exists(_scratch["home/.cache/minivmm/v1"]));
    }

    [Fact]
    public void A_read_only_kit_of_an_earlier_version_gives_its_kernel_and_the_rest_is_built_with_no_download() => Assert.Equal(
        "minivmm_blk\nbase\ndriver\nguest-modules\nlab-driver\nmodule-index\n",
        Shell("""
            rm -r kit/v1/module-index-* kit/v1/lab-driver-*
            for kind in base driver guest-modules; do mv kit/v1/$kind-* kit/v1/$kind-0; done
            chmod -R a-w kit; run
            ls home/.cache/minivmm/v1 | sed 's/-[^-]*$//'
            """));

    private string Shell(string script) => ThisHost.Shell(Prepare + script, _scratch, timeout: TimeSpan.FromMinutes(10)).Expect().Output;
}
