using MiniVmm.Devices.FileSystem;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>The host replaces what the guest knows. Linux repeats a call after one ESTALE, and fails it at a second.</summary>
public sealed class ChangingHostTests : IDisposable
{
    private readonly FakeShare _share = new();

    [Theory]
    [InlineData(nameof(Opcode.Open))]
    [InlineData(nameof(Opcode.Getattr))]
    public void A_repeated_open_gets_the_file_that_its_lookup_found(string first)
    {
        Save("1");
        var known = _share.Find("f");
        Save("2");
        Assert.Equal(ESTALE, _share.ErrorOf(new FuseRequest(Enum.Parse<Opcode>(first), known).With(default(OpenIn))));

        var found = _share.Ask(new FuseRequest(Opcode.Lookup).Named("f")).As<EntryOut>();
        Save("3");
        Assert.Equal((0ul, 1), (found.EntryValid, _share.Status(found.Nodeid).Size));
        Assert.Equal((0, "2"), (_share.Open(found.Nodeid).Error, _share.Read(found.Nodeid).Text));
        _share.Release(found.Nodeid);
        Assert.Equal(1, _share.Descriptors);
    }

    [Fact]
    public void A_file_that_is_open_and_was_moved_aside_is_neither_opened_nor_emptied_by_its_old_name()
    {
        Save("old");
        var file = _share.Find("f");
        Assert.Equal(0, _share.Open(file).Error);
        _share.Shell("mv f backup; printf new >f");

        Assert.Equal(ESTALE, _share.Open(file, O_WRONLY | O_TRUNC).Error);
        Assert.Equal("old", File.ReadAllText(_share["backup"]));
    }

    [Fact]
    public void A_folder_that_was_made_anew_is_seen_at_once()
    {
        _share.Shell("mkdir d");
        var folder = _share.Find("d");
        Assert.Equal(2, _share.List(folder, 0, plus: false).Count);
        _share.Shell("rmdir d; mkdir d; touch d/f");
        var lookup = new FuseRequest(Opcode.Lookup, folder).Named("f");

        Assert.Equal([ESTALE, ENOENT], [_share.ErrorOf(lookup), _share.ErrorOf(lookup)]);
        Assert.Equal(ESTALE, _share.ErrorOf(new FuseRequest(Opcode.Opendir, folder) { Thread = 2 }.With(default(OpenIn))));
    }

    [Fact]
    public void Each_opening_of_a_folder_keeps_its_listing_until_it_is_released()
    {
        _share.Shell("seq 100 | xargs touch");
        var open = new FuseRequest(Opcode.Opendir).With(default(OpenIn));
        var handles = Enumerable.Range(0, 20).Select(_ => _share.Ask(open).As<OpenOut>().Fh).ToList();
        handles.ForEach(handle => _share.List(Root, 0, plus: true, handle));

        Assert.Equal(21, _share.Descriptors);
        handles.ForEach(handle => _share.Do(new FuseRequest(Opcode.Releasedir).With(handle)));
        Assert.Equal(1, _share.Descriptors);
    }

    public void Dispose() => _share.Dispose();

    private void Save(string text) => File.Move(_share.Host.Write("share/new", text), _share["f"], overwrite: true);
}
