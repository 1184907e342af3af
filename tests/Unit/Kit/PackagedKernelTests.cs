using System.Security.Cryptography;
using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Kit;
using MiniVmm.UnitTests.Archives;

namespace MiniVmm.UnitTests.Kit;

/// <summary>Kernels from packages and addresses. Each kernel here is only a banner, and none is booted.</summary>
public sealed class PackagedKernelTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly GuestKit _kit;

    public PackagedKernelTests() => _kit = new GuestKit(NullLogger.Instance, new KitFolders(_folder["kit"], []));

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("tar -C in -cf package .")]
    [InlineData("tar -czf package in")]
    [InlineData("tar -C in -cJf package .")]
    [InlineData("tar -C in --zstd -cf package .")]
    [InlineData("tar -C in -cjf package .")]
    [InlineData("dpkg-deb --build in package")]
    public async Task The_kernel_its_modules_its_headers_and_its_config_are_found_and_no_script_runs(string pack)
    {
        _folder.Write("in/usr/lib/modules/6.99.1/vmlinuz", Banner("6.99.1"));
        _folder.Write("in/usr/lib/modules/6.99.1/kernel/a.ko.xz", "module");
        _folder.Write("in/usr/src/linux-headers-6.99.1/Module.symvers", "");
        _folder.Write("in/usr/src/linux-headers-6.99.1/Makefile", "headers");
        _folder.Write("in/boot/config-6.99.1", "CONFIG_A=y");
        _folder.Write("in/DEBIAN/control", "Package: linux\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n");
        _folder.Write("in/DEBIAN/preinst", $"#!/bin/sh\ntouch {_folder["ran"]}");
        _folder.Shell($"chmod -R 755 in; {pack}");

        PackagedKernel found = await FetchAsync(_folder["package"]);

        Assert.Equal("6.99.1", found.Parts.Release);
        Assert.Equal(Banner("6.99.1"), File.ReadAllText(found.Kernel));
        Assert.Equal("module", File.ReadAllText($"{found.Parts.Modules}/kernel/a.ko.xz"));
        Assert.Equal("headers", File.ReadAllText($"{found.Parts.Headers}/Makefile"));
        Assert.Equal("CONFIG_A=y", File.ReadAllText($"{Path.GetDirectoryName(found.Kernel)}/config"));
        Assert.False(File.Exists(_folder["ran"]));
    }

    [Fact]
    public async Task Packages_that_commas_join_are_one_kernel()
    {
        File.WriteAllBytes(_folder["core"], Kernel("6.99.1"));
        using var site = new LoopbackSite(Tars.Of("lib/modules/6.99.1/kernel/a.ko=module"));

        PackagedKernel found = await FetchAsync($"{_folder["core"]},{site.Address}");

        Assert.True(File.Exists($"{found.Parts.Modules}/kernel/a.ko"));
        Assert.Contains("'missing'", Assert.Throws<MiniVmmException>(() => KernelName.IsFetched($"{_folder["core"]},missing")).Message);
    }

    [Fact]
    public void A_compressed_kernel_is_no_package()
    {
        _folder.Write("vmlinux", Banner("6.99.1") + new string('x', 1000));
        _folder.Shell("gzip -k vmlinux");

        Assert.All(["vmlinux", "vmlinux.gz"], name => Assert.False(KernelName.IsFetched(_folder[name])));
    }

    [Fact]
    public async Task The_cache_goes_by_content()
    {
        File.WriteAllBytes(_folder["a"], Kernel("6.99.1"));
        File.Copy(_folder["a"], _folder["b"]);
        Assert.Equal(await FetchAsync(_folder["a"]), await FetchAsync(_folder["b"]));

        DateTime written = File.GetLastWriteTimeUtc(_folder["a"]);
        File.WriteAllBytes(_folder["a"], Kernel("6.99.2"));
        File.SetLastWriteTimeUtc(_folder["a"], written);

        Assert.Equal("6.99.2", (await FetchAsync(_folder["a"])).Parts.Release);
        Assert.Equal(2, _kit.Fetched.Entries.Length);
    }

    [Fact]
    public async Task An_address_is_fetched_again_only_when_it_changes_and_serves_offline()
    {
        using var site = new LoopbackSite(Kernel("6.99.1"));
        await FetchAsync(site.Address);
        await FetchAsync(site.Address);
        Assert.Equal(["HEAD", "GET", "HEAD"], site.Requests);

        site.Content = Encoding.Latin1.GetBytes(Banner("6.99.2"));
        Assert.Equal("6.99.2", (await FetchAsync(site.Address)).Parts.Release);

        int requests = site.Requests.Count;
        Assert.Equal("6.99.2", (await FetchAsync(Pinned(site))).Parts.Release);
        Assert.Equal(requests, site.Requests.Count);

        site.Status = "503 Service Unavailable";
        Assert.Equal("6.99.2", (await FetchAsync(site.Address)).Parts.Release);
    }

    [Theory]
    [InlineData("wrong digest", "and not 0000")]
    [InlineData("short digest", "64 digits")]
    [InlineData("cut download", "Cannot download")]
    [InlineData("missing", "404")]
    [InlineData("cut archive", "cut short")]
    [InlineData("web page", "no kernel, since it is a text file")]
    [InlineData("no kernel", "holds no kernel")]
    [InlineData("two kernels", "holds 2 kernels: boot/vmlinux-1 (6.99.1), boot/vmlinux-2 (6.99.2)")]
    [InlineData("climbing", "'../../../escaped', which climbs out")]
    public async Task What_is_wrong_is_named_and_leaves_nothing_in_the_cache(string fault, string words)
    {
        string first = $"boot/vmlinux-1={Banner("6.99.1")}";
        using var site = new LoopbackSite(fault switch
        {
            "cut archive" => Kernel("6.99.1")[..^1024],
            "web page" => "<html>Please log in</html>"u8.ToArray(),
            "no kernel" => Tars.Of("README=none"),
            "two kernels" => Tars.Of(first, $"boot/vmlinux-2={Banner("6.99.2")}"),
            "climbing" => Tars.Of(first, "../../../escaped=1"),
            _ => Kernel("6.99.1"),
        });
        site.Withheld = fault == "cut download" ? 100 : 0;
        site.Status = fault == "missing" ? "404 Not Found" : site.Status;
        string pin = fault switch { "wrong digest" => $"#sha256={new string('0', 64)}", "short digest" => "#sha256=00", _ => "" };
        string address = site.Address.Replace("://", "://me:password@", StringComparison.Ordinal);

        var refusal = await Assert.ThrowsAsync<MiniVmmException>(() => FetchAsync($"{address}?token=password{pin}"));

        Assert.Contains(words, refusal.Message);
        Assert.DoesNotContain("password", refusal.Message);
        Assert.Equal("", _folder.Shell("find . -mindepth 1 ! -name kit ! -name .fetched.lock"));
    }

    [Fact]
    public async Task The_entries_that_were_used_longest_ago_make_way_but_none_that_is_in_use()
    {
        File.WriteAllBytes(_folder["a"], Kernel("6.99.1"));
        File.WriteAllBytes(_folder["b"], Kernel("6.99.2"));
        PackagedKernel inUse = await FetchAsync(_folder["a"]);
        _folder.Shell($"""
            cd {_kit.Fetched.Folder}; touch -d '9 days ago' */about
            for days in 1 2 3; do mkdir root-$days; echo $((4 << 30)) old >root-$days/about; touch -d "$days days ago" root-$days/about; done
            """);

        PackagedKernel added = await FetchAsync(_folder["b"]);

        string[] left = [.. _kit.Fetched.Entries.Select(entry => entry.Folder)];
        Assert.Equal([added.Entry, $"{_kit.Fetched.Folder}/root-1", $"{_kit.Fetched.Folder}/root-2", inUse.Entry], left);
        Assert.Equal(2, await _kit.Fetched.PruneAsync(default));
    }

    private static string Banner(string release) => $"\u007fELF Linux version {release} (built)";

    private static byte[] Kernel(string release) => Tars.Of($"boot/vmlinux={Banner(release)}");

    private static string Pinned(LoopbackSite site) => $"{site.Address}#sha256={Convert.ToHexString(SHA256.HashData(site.Content))}";

    private Task<PackagedKernel> FetchAsync(string kernel) => PackagedKernel.FetchAsync(KernelName.OriginsOf(kernel)!, _kit.Fetched, default);
}
