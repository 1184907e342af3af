using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Fit;

/// <summary>A kernel built by plain <c>make defconfig</c>. <c>make test-defconfig</c> builds it, and names its tree in a variable.</summary>
[Trait("Duration", "Long")]
public sealed class DefconfigTests : IDisposable
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(15);

    private readonly Scratch _scratch = new();

    private static string Tree => Environment.GetEnvironmentVariable("DEFCONFIG_TREE") ?? Path.Join(Repository.Root, "out/defconfig");

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_ordinary_user_runs_a_projects_tests_on_it_warm_the_second_time_and_with_an_exitless_disk()
    {
        _scratch.Write("sum.c", "#include <stdio.h>\nint main(void) { printf(\"%d\\n\", 40 + 2); }\n");
        _scratch.Write("Makefile", "test: sum\n\t./sum > result\n\tdd if=/dev/vda of=/dev/null bs=4k count=100 iflag=direct\n\tuname -r\n");

        Outcome outcome = ThisHost.Shell(Scripts.AsOrdinaryUser + $"""
            for run in first second; do
                rm -f sum result
                $become minivmm run --lab always --kernel '{Tree}/arch/x86/boot/bzImage' --disk null=1M --stats stats.json --root / --share . -- make test
            done
            """, _scratch, timeout: Patience).Expect();

        JsonNode stats = _scratch.Json("stats.json");
        Assert.Equal("42\n", _scratch.Read("result"));
        Assert.EndsWith(File.ReadAllText($"{Tree}/include/config/kernel.release"), outcome.Output);
        Assert.Contains("This kernel has no virtio-fs and no overlayfs", outcome.Error);
        Assert.Equal(("pci", true, "exitless"), ((string?)stats["transport"], (bool)stats["startup"]!["warm"]!, (string?)stats["disks"]![0]!["mode"]));
        Assert.All(stats["shares"]!.AsArray(), share => Assert.Equal(("9p", "exitless"), ((string?)share!["protocol"], (string?)share["mode"])));
    }

    [Fact]
    public void Its_bzimage_alone_is_told_by_its_strings()
    {
        File.Copy($"{Tree}/arch/x86/boot/bzImage", _scratch["bzImage"]);

        Outcome outcome = ThisHost.Shell("""
            minivmm run --kernel bzImage --disk null=1M --stats stats.json --root / --share . -- sh -c 'head -c 512 /dev/vda | wc -c > result'
            """, _scratch, timeout: Patience).Expect();

        Assert.Equal(("512\n", "pci"), (_scratch.Read("result"), (string?)_scratch.Json("stats.json")["transport"]));
        Assert.Contains("no overlayfs", outcome.Error);
    }

    [Theory]
    [InlineData("defconfig")]
    [InlineData("tinyconfig")]
    public void Kconfig_keeps_every_line_of_the_fragment(string basis)
    {
        // A built tree takes no other folder for its output, so only the configurator itself is run.
        string start = basis == "defconfig" ? "cat arch/x86/configs/x86_64_defconfig" : "cat kernel/configs/tiny-base.config kernel/configs/tiny.config";
        Outcome dropped = ThisHost.Shell($"""
            minivmm kit --kconfig > fragment
            (cd '{Tree}'; {start}) | cat - fragment > wanted
            export srctree='{Tree}' ARCH=x86 SRCARCH=x86 CC=gcc LD=ld OBJCOPY=objcopy NM=nm RUSTC=false BINDGEN=false PAHOLE=false KERNELVERSION=0
            KCONFIG_ALLCONFIG=wanted "$srctree/scripts/kconfig/conf" -s --{(basis == "defconfig" ? "alldefconfig" : "allnoconfig")} Kconfig >&2
            grep ^CONFIG_ fragment | grep -vxFf .config || true
            """, _scratch).Expect();

        Assert.Equal("", dropped.Output);
    }
}
