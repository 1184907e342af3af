using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Kit;

namespace MiniVmm.UnitTests.Kit;

/// <summary>These run the modules' recipe on a kernel that has none, which is quick and downloads nothing.</summary>
public sealed class KitCacheTests : IDisposable
{
    private static readonly KitPart Part = KitPart.Modules("guest", "6.99.1");

    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public async Task Builders_that_start_together_build_once_into_a_private_folder()
    {
        var times = await Task.WhenAll(Enumerable.Range(0, 6).Select(_ => Task.Run(async () =>
            File.GetLastWriteTimeUtc(Path.Join(await EnsureAsync(Part), "initramfs.cpio")))));

        Assert.Single(times.Distinct());
        Assert.Equal($".guest-modules.lock\n{Part.Name}\n700\n", _folder.Shell("LC_ALL=C ls -A 'a cache'; stat -c %a 'a cache'"));
        Assert.Contains("lib/modules/6.99.1/modules.dep", _folder.Shell($"cpio --quiet -t <'a cache/{Part.Name}/initramfs.cpio'"));
    }

    [Fact]
    public async Task A_failed_recipe_is_explained_and_leaves_no_part()
    {
        var cache = new KitCache(_folder["a cache"], NullLogger.Instance);

        var failure = await Assert.ThrowsAsync<MiniVmmException>(() => cache.EnsureAsync(Part, [], default));

        Assert.Contains("usage: pack-modules.sh", failure.Message);
        Assert.Empty(Directory.GetDirectories(_folder["a cache"]));
    }

    [Fact]
    public async Task A_folder_that_cannot_be_made_is_refused_with_the_remedy()
    {
        _folder.Write("a cache", "a file");

        Assert.Contains("MINIVMM_KIT", (await Assert.ThrowsAsync<MiniVmmException>(() => EnsureAsync(Part))).Message);
    }

    [Fact]
    public async Task Only_the_newest_parts_of_a_kind_are_kept()
    {
        _folder.Shell("mkdir 'a cache'; cd 'a cache'; mkdir kernel-1; for day in {10..29}; do mkdir guest-modules-$day; touch -d 2001-01-$day guest-modules-$day; done");

        await EnsureAsync(Part);

        string[] kept = [.. Enumerable.Range(15, 15).Select(day => $"guest-modules-{day}"), Part.Name, "kernel-1"];
        Assert.Equal(kept.Order(), Directory.GetDirectories(_folder["a cache"]).Select(Path.GetFileName).Order());
    }

    [Fact]
    public async Task A_read_only_folder_gives_what_it_has_and_is_never_written()
    {
        KitPart other = KitPart.Modules("lab", "6.99.1");
        _folder.Shell($"mkdir -p old/{other.Name}");
        var cache = new KitCache(_folder["new"], NullLogger.Instance, _folder["old"]);

        Assert.Equal(_folder[$"old/{other.Name}"], await cache.EnsureAsync(other, [], default));
        Assert.False(Directory.Exists(_folder["new"]));
        Assert.Equal(_folder[$"new/{Part.Name}"], await cache.EnsureAsync(Part, ["guest", _folder.Path, "6.99.1"], default));
        Assert.Single(Directory.GetFileSystemEntries(_folder["old"]));
    }

    [Fact]
    public async Task Pruning_leaves_the_kernels_and_what_this_version_uses()
    {
        string[] kept = [KitPart.Kernel.Name, "linux-6.1", "small-kernel", KitPart.Base.Name, KitPart.Driver("6.1.9").Name, KitPart.Modules("lab", "6.12.9").Name];
        _folder.Shell($"""
            mkdir v1; cd v1; mkdir {string.Join(' ', kept)} base-0123456789abcdef {KitPart.Driver("6.1.8").Name}
            echo 6.12.9 >{KitPart.Kernel.Name}/release; echo 6.1.9 >linux-6.1/release
            """);

        Assert.Equal(2, await new GuestKit(NullLogger.Instance, _folder.Path).PruneAsync(default));

        Assert.Equal(kept.Order(), Directory.GetDirectories(_folder["v1"]).Select(Path.GetFileName).Order());
    }

    [Theory]
    [InlineData("", "named")]
    [InlineData("named", "cache/minivmm")]
    [InlineData("named cache/minivmm", "cache/minivmm-additions")]
    public void New_parts_go_to_the_first_kit_that_is_not_read_only(string readOnly, string written)
    {
        _folder.Shell($"for kit in {readOnly}; do mkdir -p $kit; mkdir -m 555 $kit/v1; done");

        var folders = KitFolders.Choose([], _folder["named"], _folder["cache"]);

        Assert.Equal(readOnly.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(kit => _folder[$"{kit}/v1"]), folders.ReadOnly);
        Assert.Equal(_folder[$"{written}/v1"], folders.Writable);
    }

    [Fact]
    public void Only_a_package_of_this_version_is_used()
    {
        _folder.Shell($"mkdir -p this/v1/{KitPart.Base.Name} other/v1/base-0");

        var folders = KitFolders.Choose([_folder["other"], null, _folder["this"]], named: null, _folder["cache"]);

        Assert.Equal([_folder["this/v1"]], folders.ReadOnly);
        Assert.Equal(_folder["cache/minivmm/v1"], folders.Writable);
    }

    [Fact]
    public void The_kernel_has_the_name_that_released_kits_gave_it() => Assert.Equal("kernel-09fcc069980a9750", KitPart.KernelOf("6.12").Name);

    [Fact]
    public void Modules_are_packed_with_a_kmod_that_looks_under_usr()
    {
        string listing = _folder.Shell($$"""
            mkdir bin modules; printf '#!/bin/sh\nexec %s -b "$2/usr" "$3"\n' "$(command -v depmod)" >bin/depmod; chmod +x bin/depmod
            PATH=$PWD/bin:$PATH '{{Checkout.Root}}/images/pack-modules.sh' out guest modules 6.99.1
            cpio --quiet -t <out/initramfs.cpio
            """);

        Assert.Contains("lib/modules/6.99.1/modules.dep\n", listing);
        Assert.DoesNotContain("usr\n", listing);
    }

    [Fact]
    public void A_parts_name_follows_its_sources_and_its_origin()
    {
        Assert.Equal(Part.Name, KitPart.Modules("guest", "6.99.1").Name);
        Assert.NotEqual(Part.Name, KitPart.Modules("guest", "6.99.2").Name);
        Assert.NotEqual(Part.Name, new KitPart(Part.Kind, Part.Recipe, ["images/modules/lab.txt"], Part.Origin).Name);
    }

    private Task<string> EnsureAsync(KitPart part) =>
        new KitCache(_folder["a cache"], NullLogger.Instance).EnsureAsync(part, ["guest", _folder.Path, "6.99.1"], default);
}
