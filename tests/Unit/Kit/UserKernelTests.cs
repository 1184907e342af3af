using System.Text;
using MiniVmm.Kit;

namespace MiniVmm.UnitTests.Kit;

public sealed class UserKernelTests : IDisposable
{
    private const string Release = "6.99.1-test+";
    private const string Elf = $"\u007fELF Linux version %s Linux version {Release} (builder)";

    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void A_bzimages_release_is_in_its_setup_header()
    {
        var image = new byte[4096];
        "HdrS"u8.CopyTo(image.AsSpan(0x202));
        image[0x20f] = 0x02;
        Encoding.ASCII.GetBytes($"{Release} (builder) #1").CopyTo(image, 0x400);

        Assert.Equal(Release, KernelRelease.Read(new MemoryStream(image)));
        Assert.Null(KernelRelease.Read(new MemoryStream(image[..0x300])));
    }

    [Theory]
    [InlineData(100)]
    [InlineData((1 << 20) - 20)]
    [InlineData((1 << 20) - 5)]
    [InlineData(3_000_000)]
    public void An_elf_files_release_is_found_wherever_its_banner_lies(int offset)
    {
        var image = new byte[3_100_000];
        "\u007fELF"u8.CopyTo(image);
        Assert.Null(KernelRelease.Read(new MemoryStream(image)));

        Encoding.ASCII.GetBytes($"Linux version {Release} (builder)").CopyTo(image, offset);
        Assert.Equal(Release, KernelRelease.Read(new MemoryStream(image)));
    }

    [Theory]
    [InlineData("boot/vmlinuz", $"lib/modules/{Release}", $"usr/src/linux-headers-{Release}")]
    [InlineData("boot/vmlinuz", $"usr/lib/modules/{Release}", $"usr/lib/modules/{Release}/build")]
    [InlineData("vmlinux", $"lib/modules/{Release}", $"lib/modules/{Release}/build")]
    [InlineData($"{Release}/vmlinuz", Release, $"{Release}/build")]
    public void Modules_and_headers_are_found_in_the_usual_places(string kernel, string modules, string headers)
    {
        _folder.Write($"{modules}/modules.order", "");
        _folder.Write($"{headers}/Module.symvers", "");

        Assert.Equal(new UserKernel(Release, _folder[modules], _folder[headers]), UserKernel.Find(_folder.Write(kernel, Elf), null));
    }

    [Theory]
    [InlineData("linux/vmlinux")]
    [InlineData("linux/arch/x86/boot/bzImage")]
    public void A_built_tree_is_its_own_modules_and_headers(string kernel)
    {
        _folder.Write("linux/include/config/kernel.release", Release + "\n");
        _folder.Write("linux/Module.symvers", "");

        Assert.Equal(new UserKernel(Release, _folder["linux"], _folder["linux"]), UserKernel.Find(_folder.Write(kernel, Elf), null));
    }

    [Fact]
    public void A_kernel_on_its_own_has_neither() =>
        Assert.Equal(new UserKernel(Release, null, null), UserKernel.Find(_folder.Write("vmlinux", Elf), null));

    [Fact]
    public void A_compressed_elf_file_is_looked_into_through_any_links()
    {
        _folder.Write($"tree/lib/modules/{Release}/modules.order", "");
        _folder.Write("tree/boot/kernel", Elf);
        _folder.Shell("gzip tree/boot/kernel; mkdir links; ln -s ../tree/boot links/boot; ln -s boot/kernel.gz links/kernel");

        Assert.Equal(_folder[$"tree/lib/modules/{Release}"], UserKernel.Find(_folder["links/kernel"], null).Modules);
    }

    [Fact]
    public void A_kernel_that_does_not_show_its_release_is_known_by_its_name()
    {
        _folder.Write($"lib/modules/{Release}/modules.order", "");

        Assert.Equal(_folder[$"lib/modules/{Release}"], UserKernel.Find(_folder.Write($"boot/vmlinux-{Release}", "opaque"), null).Modules);
    }

    [Theory]
    [InlineData("absent", "not a folder of kernel modules")]
    [InlineData("6.1.0", $"are for Linux 6.1.0, and the kernel is {Release}")]
    public void Wrong_modules_are_refused(string modules, string expected)
    {
        _folder.Write("6.1.0/modules.order", "");

        Assert.Contains(expected, Assert.Throws<MiniVmmException>(() => GuestKit.Check(_folder.Write("vmlinux", Elf), _folder[modules])).Message);
    }

    [Theory]
    [InlineData(null)]
    [InlineData("fs/ext4/ext4.o")]
    [InlineData("fs/ext4/ext4.ko")]
    public void A_rebuilt_module_changes_the_cache_key(string? listedInTree)
    {
        if (listedInTree is not null)
        {
            _folder.Write("include/config/kernel.release", Release);
            _folder.Write("modules.order", $"{listedInTree}\nfs/not/built.o\n");
        }

        var kernel = new UserKernel(Release, _folder.Path, null);
        _folder.Write("fs/ext4/ext4.ko", "first");
        var before = kernel.DescribeModules();

        _folder.Write("fs/ext4/inode.o", "not a module");
        Assert.Equal(before, kernel.DescribeModules());

        _folder.Write("fs/ext4/ext4.ko", "rebuilt");
        Assert.NotEqual(before, kernel.DescribeModules());
    }
}
