using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Kit;

public sealed class OtherKernelTests : IDisposable
{
    private const string ShowDriver = "--disk null=1M -- sh -c 'basename $(readlink /sys/block/vda/device/driver)'";

    private readonly Scratch _scratch = new();
    private readonly GuestKit _kit = new(NullLogger.Instance);

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task An_unpacked_distribution_kernel_gets_its_modules_and_the_polling_driver()
    {
        Outcome outcome = await RunAsync(await _kit.KernelAsync(default));

        Assert.Equal("minivmm_blk\n", outcome.Output);
        Assert.DoesNotContain("stock driver", outcome.Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task Without_headers_the_stock_driver_is_used_and_one_line_says_so()
    {
        string kernel = await CopyKernelWithAsync("virtio_mmio.ko*", "virtio_blk.ko*");

        Outcome outcome = await RunAsync(kernel, _scratch["modules"]);

        Assert.Equal("virtio_blk\n", outcome.Output);
        Assert.Contains("stock driver", Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task A_kernel_with_no_config_that_cannot_reach_the_channel_says_what_it_lacks()
    {
        string kernel = await CopyKernelWithAsync("virtio_blk.ko*");
        Assert.Equal("virtio_blk\n", (await RunAsync(kernel, _scratch["modules"])).Output);

        Outcome outcome = KvmHost.Shell($"minivmm run --kernel '{kernel}' --modules modules --transport mmio -- true", _scratch).Expect(123);

        Assert.Contains("CONFIG_VIRTIO_MMIO=y", outcome.Error);
        Assert.Contains("config was not found", outcome.Error);
    }

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("vmlinux")]
    [InlineData("arch/x86/boot/bzImage")]
    public async Task A_built_tree_gets_the_polling_driver(string image)
    {
        string tree = Path.GetDirectoryName(await _kit.BuildSmallKernelAsync(default))!;

        Assert.Equal("minivmm_blk\n", (await RunAsync(Path.Join(tree, image))).Output);
    }

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("acpi=force")]
    [InlineData("acpi=off")]
    public async Task The_small_kernel_finds_its_cpus_disk_and_console_with_or_without_acpi(string acpi)
    {
        string kernel = await _kit.BuildSmallKernelAsync(default);
        await _kit.PrepareAsync(kernel, modules: null, pollingDriver: true, default);
        _scratch.Write("disk.img", [.. "on the disk\n"u8, .. new byte[1 << 20]]);

        Outcome outcome = KvmHost.Shell($"""
            minivmm run --kernel '{kernel}' --append {acpi} --cpus 2 --disk disk.img --console-log console.log -- \
                sh -c 'nproc; head -n 1 /dev/vda; cat /proc/sys/kernel/tainted; echo on the console >/dev/console; stty -F /dev/console sane'
            """, _scratch).Expect();

        // The only taint is that of a module from outside the tree.
        Assert.Equal("2\non the disk\n4096\n", outcome.Output);
        Assert.Contains("on the console", _scratch.Read("console.log"));
    }

    private async Task<string> CopyKernelWithAsync(params string[] modules)
    {
        string original = await _kit.KernelAsync(default);
        File.Copy(original, _scratch["vmlinux"]);
        foreach (string module in modules.SelectMany(name => Directory.GetFiles($"{Path.GetDirectoryName(original)}/modules/kernel", name, SearchOption.AllDirectories)))
        {
            _scratch.Write($"modules/kernel/{Path.GetFileName(module)}", await File.ReadAllBytesAsync(module));
        }

        return _scratch["vmlinux"];
    }

    private async Task<Outcome> RunAsync(string kernel, string? modules = null)
    {
        // Ahead of the run, since a compiler is slow in the lab.
        await _kit.PrepareAsync(kernel, modules, pollingDriver: true, default);
        return KvmHost.Shell($"minivmm run --kernel '{kernel}' {(modules is null ? "" : $"--modules '{modules}'")} {ShowDriver}").Expect();
    }
}
