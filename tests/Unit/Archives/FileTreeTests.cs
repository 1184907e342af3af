using MiniVmm.Archives;

namespace MiniVmm.UnitTests.Archives;

public sealed class FileTreeTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("a=1 b=1 | .wh.a=", "b")]
    [InlineData("d/a=1 b=1 | .wh.d=", "b")]
    [InlineData("d/a=1 | .wh.d= d/b=1", "d d/b")]
    [InlineData("d/a=1 | d/b=1 .wh.d=", "d d/b")]
    [InlineData("d/a=1 d/e/f=1 | d/e/g=1 d/.wh..wh..opq= d/b=1", "d d/b d/e d/e/g")]
    [InlineData("a=1 | a=2 .wh.a=", "a")]
    [InlineData("a=1 | .wh.a= | a/b=1", "a a/b")]
    [InlineData("d/a=1 | d=file d/.wh.a=", "d")]
    [InlineData("d/a=1 | d/", "d d/a")]
    [InlineData("usr/lib/ lib->usr/lib | lib/a=1", "lib usr usr/lib usr/lib/a")]
    [InlineData("a=1 b=>a | .wh.a=", "b")]
    public void Layers_lie_over_each_other(string layers, string expected) =>
        Assert.Equal(expected, string.Join(' ', Paths(Read(layers, Stream.Null).Root)));

    [Theory]
    [InlineData("../out=1", "climbs out")]
    [InlineData("a/../../out=1", "climbs out")]
    [InlineData("a=>../../etc/passwd", "climbs out")]
    [InlineData("a=>/etc/passwd", "not one of its files")]
    [InlineData("d/ a=>d", "not one of its files")]
    [InlineData("a->b b->a a/c=1", "no folder")]
    [InlineData("a=1 a/b=1", "no folder")]
    [InlineData(".=1", "top is no folder")]
    public void An_entry_that_oversteps_is_refused(string entries, string reason) =>
        Assert.Contains(reason, Assert.Throws<InvalidDataException>(() => Read(entries, Stream.Null)).Message);

    [Fact]
    public void Depth_names_and_size_have_limits()
    {
        Assert.Contains("deep", Refusal(Tars.Of($"{string.Concat(Enumerable.Repeat("d/", 300))}a=1")));
        Assert.Contains("255 bytes", Refusal(Tars.Of($"{new string('n', 256)}=1")));

        // Only the header is there: the size is refused before any of it is read.
        _folder.Shell("truncate -s 33G huge; tar -cf - huge | head -c 512 >huge.tar");
        Assert.Contains("over 32 GiB", Refusal(File.ReadAllBytes(_folder["huge.tar"])));
    }

    [Fact]
    public void An_archive_that_is_cut_anywhere_is_refused()
    {
        byte[] whole = Tars.Of("a=1", $"b={new string('x', 700)}");
        for (int length = 0; length <= whole.Length - 1024; length += 64)
        {
            Assert.Contains("cut short", Refusal(whole[..length]));
        }
    }

    [Fact]
    public void A_damaged_archive_is_refused_or_read_and_nothing_else()
    {
        byte[] whole = Tars.Of("d/", "d/a=1", "l->d", "l/b=>d/a", $"{new string('n', 200)}=2");
        var random = new Random(1);
        int refused = 0;
        for (int round = 0; round < 500; round++)
        {
            byte[] damaged = [.. whole];
            damaged[(512 * random.Next(whole.Length / 512)) + random.Next(160)] = (byte)random.Next(256);
            Exception? error = Record.Exception(() => new FileTree(Stream.Null).Add(new MemoryStream(damaged), isLayer: true, default));
            Assert.True(error is null or InvalidDataException, error?.ToString());
            refused += error is null ? 0 : 1;
        }

        Assert.InRange(refused, 100, 499);
    }

    [Fact]
    public void No_link_leads_a_write_or_a_later_reader_out_of_the_folder()
    {
        string outside = Path.GetDirectoryName(_folder.Write("outside/secret", "the host's"))!;
        using (FileStream spool = File.Create(_folder["spool"]))
        {
            FileTree tree = Read($"out->{outside} out/a=1 up->../../.. up/b=2 leak->{outside}/secret /c=3 top->/ same=>c", spool);
            spool.Flush();
            new TreeFolder(tree, spool.SafeFileHandle, _folder["tree"]).Write(default);
        }

        Assert.Equal("secret\n", _folder.Shell("ls outside"));
        Assert.Equal("1233", _folder.Shell($"cd tree; cat .{outside}/a b top/c same"));
        Assert.Equal($"out {outside[1..]}\ntop .\nup .\n", _folder.Shell("find tree -type l -printf '%P %l\\n' | sort"));
    }

    private static FileTree Read(string layers, Stream spool)
    {
        var tree = new FileTree(spool);
        foreach (string layer in layers.Split(" | "))
        {
            tree.Add(new MemoryStream(Tars.Of(layer.Split(' '))), isLayer: true, default);
        }

        return tree;
    }

    private static string Refusal(byte[] archive) =>
        Assert.Throws<InvalidDataException>(() => new FileTree(Stream.Null).Add(new MemoryStream(archive), isLayer: false, default)).Message;

    private static IEnumerable<string> Paths(TreeNode folder) =>
        folder.Children.SelectMany(child => Paths(child.Value.Node).Select(path => $"{child.Key}/{path}").Prepend(child.Key));
}
