using MiniVmm.Archives;

namespace MiniVmm.UnitTests.Archives;

/// <summary>GNU tar writes the layers, and e2fsprogs judges the disk.</summary>
[Trait("Duration", "Long")]
public sealed class TreeDiskTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Every_kind_of_file_reaches_a_disk_that_is_sound()
    {
        _folder.Shell("""
            mkdir -p in/lost+found in/many in/deep/er; cd in
            head -c 300000 /dev/urandom >data; ln data deep/er/twin; : >empty; truncate -s 1M zeros; echo gone >gone
            echo odd >$'not-utf8-\xff'; echo long >"$(printf 'n%.0s' {1..255})"
            ln -s data short; ln -s "$(printf './%.0s' {1..50})data" long; touch many/file-{1..400}
            tar -cf ../1.tar --format=gnu .
            mkdir ../top; cd ../top; echo program >program; chmod 6751 program; mkfifo pipe; : >.wh.gone
            tar -cf ../2.tar --format=pax --owner=70000 --group=80000 --mtime=@1000000000 \
                --pax-option=$'SCHILY.xattr.security.capability:=\x01\xff\n\x02,SCHILY.xattr.user.b:=two,SCHILY.xattr.user.a:=one' program
            tar -rf ../2.tar --format=pax pipe .wh.gone -C / dev/null
            """);

        Write("1.tar", "2.tar");

        _folder.Shell("""
            e2fsck -fn disk
            mkdir out; debugfs -R 'rdump / out' disk
            rm -r in/gone out/program out/dev; diff -r --no-dereference in out
            """);
        Assert.Matches(@"(?s)Mode: +06751.*User: +70000 +Group: +80000.*mtime: 0x3b9aca00", Ask("stat program"));
        Assert.Matches(@"(?s)user\.a \(3\) = ""one"".*user\.b.*security\.capability \(4\) = 01 ff 0a 02", Ask("ea_list program"));
        Assert.Contains("Links: 2", Ask("stat deep/er/twin"));
        Assert.Contains("Type: FIFO", Ask("stat pipe"));
        Assert.Matches("(?s)character special.*number: 01:03", Ask("stat dev/null"));
    }

    [Fact]
    public void A_file_of_many_extents_and_more_files_than_a_group_holds_fit()
    {
        _folder.Shell("""
            mkdir -p in/lost+found in/many; cd in
            truncate -s 700M large; echo end >>large; seq -f many/%g 9000 | xargs mkdir
            tar -cf ../1.tar .
            """);

        Write("1.tar");

        _folder.Shell("e2fsck -fn disk; debugfs -R 'cat large' disk 2>/dev/null | cmp - in/large");
    }

    private string Ask(string request) => _folder.Shell($"debugfs -R '{request}' disk");

    private void Write(params string[] layers)
    {
        using FileStream disk = TreeDisk.CreateSpool(_folder["disk"]);
        var tree = new FileTree(disk);
        foreach (string layer in layers)
        {
            using FileStream archive = File.OpenRead(_folder[layer]);
            tree.Add(archive, isLayer: true, default);
        }

        TreeDisk.Write(tree, disk, default);
    }
}
