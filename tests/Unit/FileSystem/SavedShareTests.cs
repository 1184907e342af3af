using MiniVmm.Devices.FileSystem;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>A guest from a checkpoint brings the numbers that another server gave it.</summary>
public sealed class SavedShareTests : IDisposable
{
    private readonly FakeShare _share = new();

    public void Dispose() => _share.Dispose();

    [Fact]
    public void Known_files_are_found_again_and_replaced_ones_are_stale()
    {
        _share.Shell("mkdir -p a/b; printf kept >a/b/kept; printf old >replaced; printf open >open; : >forgotten");
        var forgotten = _share.Find("forgotten");
        var (kept, replaced, open) = (_share.Find("a/b/kept"), _share.Find("replaced"), _share.Find("open"));
        Assert.Equal(0, _share.Open(open, O_RDWR).Error);
        _share.Forget(forgotten);

        using FileServer next = Restore(meanwhile: "printf newer >next; mv next replaced");
        _share.Do(new FuseRequest(Opcode.Unlink).Named("open"));

        Assert.Equal("kept", _share.Read(kept).Text);
        Assert.Equal(kept, _share.Find("a/b/kept"));
        Assert.Equal("open", _share.Read(open).Text);
        Assert.Equal(ESTALE, _share.Read(replaced).Error);
        Assert.Equal("newer", _share.Read(_share.Find("replaced")).Text);
        Assert.Equal(ESTALE, _share.Read(forgotten).Error);
    }

    [Fact]
    public void A_faithful_copy_of_the_folder_will_do()
    {
        _share.Shell("mkdir a; printf text >a/f");
        var file = _share.Find("a/f");
        Assert.Equal(0, _share.SetXattr(file, "security.capability", RawSockets));

        using FileServer next = Restore(meanwhile: "mv a ../moved; cp -a ../moved a");

        Assert.Equal("text", _share.Read(file).Text);
        Assert.Equal(RawSockets, _share.GetXattr(file, "security.capability").Text);
    }

    private FileServer Restore(string meanwhile)
    {
        using var saved = new MemoryStream();
        _share.Server.Save(new BinaryWriter(saved));
        _share.Shell(meanwhile);
        saved.Position = 0;
        var next = new FileServer(_share.Path, ShareKind.Writable, new ShareLimits());
        next.Restore(new BinaryReader(saved));
        _share.Through = next;
        return next;
    }
}
