using System.IO.Compression;
using System.Text;
using MiniVmm.Features;
using MiniVmm.UnitTests.Boot;

namespace MiniVmm.UnitTests.Features;

public sealed class KernelConfigTests : IDisposable
{
    private const string Heading = "#\n# Linux/x86 6.12.5 Kernel Configuration\n#\nCONFIG_X86=y\n";
    private const string OnlyPci = Heading + "CONFIG_PCI_MSI=y\nCONFIG_VIRTIO_PCI=y\n# CONFIG_VIRTIO_MMIO is not set\n";
    private const string Banner = "Linux version 6.12.5 (someone)\0";

    private readonly TemporaryFolder _folder = new();

    [Theory]
    [InlineData("boot/config-6.12.5", null)]
    [InlineData("boot/vmlinuz-6.12.5.config", null)]
    [InlineData("boot/config", null)]
    [InlineData("boot/.config", null)]
    [InlineData("tree/.config", "tree")]
    [InlineData("tree/include/config/auto.conf", "tree")]
    [InlineData("root/lib/modules/6.12.5/config", "root/lib/modules/6.12.5")]
    [InlineData("root/lib/modules/6.12.5/build/.config", "root/lib/modules/6.12.5")]
    [InlineData("root/boot/config-6.12.5", "root/lib/modules/6.12.5")]
    [InlineData("root/boot/config-6.12.5", "root/usr/lib/modules/6.12.5")]
    public void A_config_is_found_where_builds_and_packages_leave_it(string place, string? modules)
    {
        var config = KernelConfig.Find(Kernel("boot/vmlinuz-6.12.5", Banner), modules is null ? null : _folder[modules], cache: null);
        Assert.False(config.IsCertain);

        _folder.Write(place, OnlyPci);
        config = KernelConfig.Find(_folder["boot/vmlinuz-6.12.5"], modules is null ? null : _folder[modules], cache: null);

        Assert.Equal((true, _folder[place]), (config.IsCertain, config.Source));
        Assert.True(config.Has(KernelFeature.VirtioPci) && config.Lacks(KernelFeature.VirtioMmio));
    }

    [Theory]
    [InlineData("CONFIG_VIRTIO_PCI=y\nCONFIG_NET=y\n")]
    [InlineData("#\n# Linux/x86 5.4.0 Kernel Configuration\n#\nCONFIG_X86=y\n")]
    public void A_fragment_or_another_versions_config_is_passed_over(string text)
    {
        _folder.Write("config", text);

        Assert.False(KernelConfig.Find(Kernel("vmlinux", Banner), modules: null, cache: null).IsCertain);
    }

    [Theory]
    [InlineData("kernel/drivers/virtio/virtio_mmio.ko.xz", true)]
    [InlineData("drivers/virtio/virtio_mmio.ko", true)]
    [InlineData("updates/virtio-mmio.ko.zst", true)]
    [InlineData("drivers/virtio/virtio_mmio.ko.cmd", false)]
    [InlineData("kernel/fs/ext4/ext4.ko", false)]
    public void A_module_counts_only_if_its_file_is_there(string file, bool counts)
    {
        _folder.Write("modules/config", Heading + "CONFIG_VIRTIO_MMIO=m\n");
        _folder.Write($"modules/{file}", "");
        var config = KernelConfig.Find(Kernel("vmlinux", Banner), _folder["modules"], cache: null);

        Assert.Equal((counts, !counts), (config.Has(KernelFeature.VirtioMmio), config.LacksOnlyModulesOf(KernelFeature.VirtioMmio)));
    }

    [Fact]
    public void The_list_of_built_in_modules_tells_only_of_modules()
    {
        _folder.Write("modules/modules.builtin", "kernel/drivers/virtio/virtio_pci.ko\nkernel/fs/9p/9p.ko\n");
        _folder.Write("modules/kernel/net/9p/9pnet.ko", "");
        _folder.Write("modules/kernel/net/9p/9pnet_virtio.ko", "");
        var config = KernelConfig.Find(Kernel("vmlinux", Banner), _folder["modules"], cache: null);

        Assert.True(config.IsCertain && config.SharesNeedNineP);
        Assert.True(config.Has(KernelFeature.VirtioPci) && config.Lacks(KernelFeature.VirtioMmio));
        Assert.False(config.Has(KernelFeature.Devtmpfs) || config.Lacks(KernelFeature.Devtmpfs));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void The_config_inside_a_kernel_is_found(bool inBzImage)
    {
        byte[] elf = Elf([.. "IKCFG_ST"u8, .. Gzip(Encoding.ASCII.GetBytes(OnlyPci)), .. "IKCFG_ED"u8]);
        File.WriteAllBytes(_folder["kernel"], inBzImage ? BzImage(Gzip(elf)) : elf);
        var config = KernelConfig.Find(_folder["kernel"], modules: null, cache: null);

        Assert.True(config.IsCertain && config.Has(KernelFeature.VirtioPci) && config.Lacks(KernelFeature.VirtioMmio));
    }

    [Fact]
    public void Its_strings_give_a_guess_which_is_remembered_until_the_kernel_changes()
    {
        string kernel = Kernel("vmlinux", Banner + "virtio-pci\0");
        for (int run = 0; run < 2; run++)
        {
            var config = KernelConfig.Find(kernel, modules: null, _folder["cache"]);
            Assert.True(config.Has(KernelFeature.VirtioPci) && config.Lacks(KernelFeature.VirtioMmio) && !config.IsCertain);
            Assert.False(config.Lacks(KernelFeature.VirtioBlock));
            Assert.Single(Directory.GetFiles(_folder["cache"]));
        }

        File.SetLastWriteTimeUtc(Kernel("vmlinux", Banner + "virtio-mmio\0"), DateTime.UtcNow.AddMinutes(1));
        Assert.True(KernelConfig.Find(kernel, modules: null, _folder["cache"]).Has(KernelFeature.VirtioMmio));
    }

    [Fact]
    public void Nothing_is_known_of_a_kernel_that_cannot_be_read()
    {
        byte[] packed = Gzip(Elf(Encoding.ASCII.GetBytes(Banner)));
        byte[][] files = [[], [1, 2, 3], SampleKernels.Elf(), SampleKernels.BzImage(), BzImage(packed[..20]), BzImage(packed)[..1100]];
        foreach (byte[] file in files)
        {
            File.WriteAllBytes(_folder["kernel"], file);
            Assert.Same(KernelConfig.Unknown, KernelConfig.Find(_folder["kernel"], modules: null, cache: null));
        }
    }

    public void Dispose() => _folder.Dispose();

    private static byte[] Elf(byte[] contents)
    {
        byte[] file = SampleKernels.Elf();
        contents.CopyTo(file, 8192);
        return file;
    }

    private static byte[] BzImage(byte[] payload)
    {
        const int PayloadOffset = 0x248, PayloadLength = 0x24C, SetupSize = 1024;
        byte[] file = [.. SampleKernels.BzImage()[..SetupSize], .. payload];
        BitConverter.TryWriteBytes(file.AsSpan(PayloadOffset), 0);
        BitConverter.TryWriteBytes(file.AsSpan(PayloadLength), payload.Length);
        return file;
    }

    private static byte[] Gzip(byte[] plain)
    {
        using var packed = new MemoryStream();
        using (var packer = new GZipStream(packed, CompressionLevel.Fastest))
        {
            packer.Write(plain);
        }

        return packed.ToArray();
    }

    private string Kernel(string name, string strings)
    {
        string path = _folder.Write(name, "");
        File.WriteAllBytes(path, Elf(Encoding.ASCII.GetBytes(strings)));
        return path;
    }
}
