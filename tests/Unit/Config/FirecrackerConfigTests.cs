using System.Text;
using CsCheck;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Cli.Config;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Config;

public sealed class FirecrackerConfigTests
{
    private const string Clean = """
        {
          "boot-source": { "kernel_image_path": "vmlinüx", "initrd_path": null, "boot_args": "quiet // no comment" },
          "drives": [
            { "drive_id": "data", "path_on_host": "a, b=c.img", "is_root_device": false, "is_read_only": true, "io_engine": "Sync" },
            { "drive_id": "root", "path_on_host": "root.img", "is_root_device": true, "cache_type": "Unsafe", "partuuid": null, "rate_limiter": null }
          ],
          "machine-config": { "vcpu_count": 2, "mem_size_mib": 1024, "smt": false, "cpu_template": "None", "huge_pages": "2M" },
          "network-interfaces": [], "vsock": null, "balloon": null, "logger": null
        }
        """;

    public static TheoryData<byte[]> AsPeopleSaveIt =>
    [
        Encoding.UTF8.GetBytes(Clean),
        .. new[] { Encoding.UTF8, Encoding.Unicode, Encoding.BigEndianUnicode, Encoding.UTF32 }.Select(encoding => encoding.GetBytes('\ufeff' + Clean)),
        Encoding.Unicode.GetBytes(Clean),
        Encoding.BigEndianUnicode.GetBytes(Clean),
        Encoding.UTF8.GetBytes(Clean.ReplaceLineEndings("\r\n") + "\r\n\x1a"),
        Encoding.UTF8.GetBytes($"// Ours\n{Clean.Replace("\"drives\":", "/* two */ \"drives\": // of them\n")} // end"),
        Encoding.UTF8.GetBytes(Clean.Replace(" }", ", }").Replace("null\n}", "null,\n}")),
        Encoding.UTF8.GetBytes(Clean.Replace("1024", "1024.0")),
    ];

    [Fact]
    public void Transparent_huge_pages_need_none_reserved() =>
        Assert.False(FirecrackerConfig.Parse("""{ "machine-config": { "huge_pages": "Transparent" } }"""u8).Options.Placement.HugePages);

    [Fact]
    public void Entropy_and_a_socket_for_gdb_take_effect()
    {
        (VmOptions options, IReadOnlyList<string> unsupported) = Parse("""{ "entropy": {}, "machine-config": { "gdb_socket_path": "1234" } }""");

        Assert.Equal((true, "./1234", true), (options.Rng, options.Gdb, options.GdbWait));
        Assert.Empty(unsupported);
    }

    [Theory]
    [MemberData(nameof(AsPeopleSaveIt))]
    public void A_file_reads_the_same_however_it_was_saved(byte[] file)
    {
        (VmOptions options, IReadOnlyList<string> unsupported) = FirecrackerConfig.Parse(file);

        Assert.Equal(("vmlinüx", null, "quiet // no comment"), (options.Kernel, options.Initrd, options.CommandLine));
        Assert.Equal((2, 1L << 30, true), (options.Cpus, options.MemoryBytes, options.Placement.HugePages));
        Assert.Equal(
            [DiskSpec.File("root.img") with { Root = true }, DiskSpec.File("a, b=c.img") with { ReadOnly = true, Engine = StorageEngine.Sync }],
            options.Disks);
        Assert.Empty(unsupported);
    }

    [Fact]
    public void What_is_not_supported_is_named() =>
        Assert.Equal(["machine-config.smt", "drives[0].rate_limiter", "vsock"], Parse("""
            { "machine-config": { "smt": true }, "vsock": { "guest_cid": 3 }, "drives": [{ "path_on_host": "a", "rate_limiter": { "ops": {} } }] }
            """).Unsupported);

    [Theory]
    [InlineData("""{ "boot_source": {} }""", "\"boot_source\" is unknown. Did you mean \"boot-source\"?")]
    [InlineData("""{ "machine-config": { "vcpu_cuont": 2 } }""", "\"machine-config.vcpu_cuont\" is unknown. Did you mean \"vcpu_count\"?")]
    [InlineData("""{ "drives": [{ "Path_On_Host": "a" }] }""", "Did you mean \"path_on_host\"?")]
    [InlineData("""{ "colour": 1 }""", "use one of: boot-source, ")]
    [InlineData("""{ "drives": [{ "socket": "s" }] }""", "drives[0].path_on_host is missing")]
    [InlineData("""{ "drives": {} }""", "drives is {}. Make it a list")]
    [InlineData("""{ "drives": [], "drives": [] }""", "drives is given twice")]
    [InlineData("""{ "drives": [{ "is_read_only": "yes" }] }""", "drives[0].is_read_only is \"yes\"")]
    [InlineData("""{ "machine-config": { "vcpu_count": 1.5 } }""", "machine-config.vcpu_count is 1.5")]
    [InlineData("""{ "machine-config": { "mem_size_mib": 1e40 } }""", "machine-config.mem_size_mib is 1e40")]
    [InlineData("""{ "machine-config": { "huge_pages": "1G" } }""", "one of None, 2M")]
    [InlineData("""{ "boot-source": { "boot_args": "a\u0000b" } }""", "boot-source.boot_args")]
    [InlineData("""{ "\ud800": 1 }""", "half of a letter")]
    [InlineData("{\n\n  oops }", "line 3, column 3")]
    [InlineData("[]", "the whole file is []")]
    [InlineData(" \n", "it is empty")]
    public void A_mistake_is_named(string file, string message) => Assert.Contains(message, Assert.Throws<MiniVmmException>(() => Parse(file)).Message);

    [Theory]
    [InlineData("""{ "boot-source": { "kernel_image_path": "/no/such" } }""", "boot-source.kernel_image_path names '/no/such': No such file")]
    [InlineData("""{ "boot-source": { "initrd_path": "/" } }""", "boot-source.initrd_path names '/': Is a directory")]
    [InlineData("""{ "drives": [{ "path_on_host": "/dev/null" }, { "path_on_host": "gone", "is_root_device": true }] }""", "drives[1].path_on_host names 'gone'")]
    public void A_missing_file_is_named_with_its_key(string text, string message)
    {
        using var folder = new TemporaryFolder();
        folder.Write("vm.json", text);

        Assert.StartsWith(
            $"Config file '{folder["vm.json"]}': {message}",
            Assert.Throws<MiniVmmException>(() => FirecrackerConfig.Load(folder["vm.json"], null, null, NullLogger.Instance)).Message);
    }

    [Fact]
    public void A_file_that_an_option_replaces_may_be_missing()
    {
        using var folder = new TemporaryFolder();
        folder.Write("vm.json", """{ "boot-source": { "kernel_image_path": "gone", "initrd_path": "gone", "boot_args": "kept" } }""");

        Assert.Equal("kept", FirecrackerConfig.Load(folder["vm.json"], "kernel", "initrd", NullLogger.Instance).CommandLine);
    }

    [Fact]
    public void A_legacy_code_page_is_not_guessed_at() =>
        Assert.Contains("line 2 is not UTF-8", Assert.Throws<MiniVmmException>(() => FirecrackerConfig.Parse(Encoding.Latin1.GetBytes(Clean))).Message);

    [Fact]
    public void Size_and_nesting_have_limits()
    {
        static string Nested(int depth) => $$"""{ "vsock": {{new string('[', depth - 1)}}{{new string(']', depth - 1)}} }""";

        Assert.Empty(Parse("{}".PadRight(ConfigText.MaxBytes)).Unsupported);
        Assert.Contains("1 MiB", Assert.Throws<MiniVmmException>(() => Parse("{}".PadRight(ConfigText.MaxBytes + 1))).Message);
        Assert.Equal(["vsock"], Parse(Nested(ConfigText.MaxDepth)).Unsupported);
        Assert.Contains("depth of 16", Assert.Throws<MiniVmmException>(() => Parse(Nested(ConfigText.MaxDepth + 1))).Message);
    }

    [Fact]
    public void A_damaged_file_is_read_or_refused_and_nothing_else()
    {
        int length = Encoding.UTF8.GetByteCount(Clean);
        Gen.Select(Gen.Int[0, length - 1], Gen.Byte).Array[1, 4].Check(
            2000,
            changes =>
            {
                byte[] file = Encoding.UTF8.GetBytes(Clean);
                Array.ForEach(changes, change => file[change.Item1] = change.Item2);
                Assert.True(Record.Exception(() => FirecrackerConfig.Parse(file)) is null or MiniVmmException);
            });
    }

    private static FirecrackerConfig Parse(string file) => FirecrackerConfig.Parse(Encoding.UTF8.GetBytes(file));
}
