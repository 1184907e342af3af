using CsCheck;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent.Copying;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Agent;

/// <summary>An archive is written as "KIND NAME [TARGET]" entries. The target folder is "out", beside a folder "outside".</summary>
public sealed class ArchiveExtractorTests : IDisposable
{
    private const int EndSize = 24, ExtentSize = 16;

    private readonly TemporaryFolder _folder = new();

    public ArchiveExtractorTests() => _folder.Write("outside/kept", "untouched");

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("file ../outside/new")]
    [InlineData("file OUTSIDE/new")]
    [InlineData("folder a", "file a/../../outside/new")]
    [InlineData("link a ../outside", "file a/new")]
    [InlineData("link a OUTSIDE", "folder a/new")]
    [InlineData("folder a", "link a ../outside", "file a/new")]
    [InlineData("hard a ../outside/kept")]
    [InlineData("link a ../outside", "hard b a/kept")]
    [InlineData("link . ../outside", "file new")]
    public async Task An_entry_that_reaches_outside_is_refused(params string[] entries)
    {
        Assert.False(await TryExtractAsync(Archive(entries)));
        AssertOutsideIsUntouched();
    }

    [Theory]
    [InlineData("link a ../outside/kept", "file a")]
    [InlineData("link a ../outside", "folder a", "file a/new")]
    public async Task A_link_in_the_way_is_replaced_and_not_followed(params string[] entries)
    {
        Assert.True(await TryExtractAsync(Archive(entries)));
        Assert.Null(new FileInfo(_folder["out/a"]).LinkTarget);
        AssertOutsideIsUntouched();
    }

    [Fact]
    public async Task Special_modes_and_special_files_are_dropped()
    {
        Assert.True(await TryExtractAsync(Archive("file a", "pipe b")));

        Assert.Equal("a 755\n", _folder.Shell("cd out; stat -c '%n %a' *"));
    }

    [Fact]
    public async Task An_archive_that_ends_inside_a_file_is_refused() =>
        Assert.False(await TryExtractAsync(Archive("file a")[..^(EndSize + ExtentSize + 3)]));

    [Fact]
    public async Task An_extent_that_claims_gigabytes_is_refused_without_room_being_made_for_it()
    {
        var archive = Archive("file a");
        BitConverter.GetBytes(2L << 30).CopyTo(archive, archive.AsSpan().IndexOf("from the guest"u8) - sizeof(long));
        var before = GC.GetAllocatedBytesForCurrentThread();

        Assert.False(await TryExtractAsync(archive));

        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 4 << 20);
    }

    [Fact]
    public Task No_mix_of_entries_reaches_outside()
    {
        var name = Gen.OneOfConst("a", "b", "a/b", "a/kept", "b/a", "..", "../outside", "../outside/kept", "OUTSIDE", ".");
        return Gen.Select(Gen.OneOfConst("file", "folder", "link", "hard"), name, name, (kind, path, target) => $"{kind} {path} {target}")
            .Array[1, 4]
            .CheckAsync(
                2000,
                async entries =>
                {
                    await TryExtractAsync(Archive(entries));
                    AssertOutsideIsUntouched();
                });
    }

    [Fact]
    public Task No_damage_to_a_header_causes_an_unexpected_exception() =>
        Gen.Select(Gen.Int[0, 125], Gen.OneOf(Gen.Byte, Gen.Byte[0, 7]).Array[1, 12]).CheckAsync(
            3000,
            async change =>
            {
                var (offset, damage) = change;
                var archive = Archive("link a b", "file c");
                damage.CopyTo(archive, offset);
                await TryExtractAsync(archive);
                AssertOutsideIsUntouched();
            });

    private byte[] Archive(params string[] entries)
    {
        using var archive = new MemoryStream();
        var writer = new ArchiveWriter(archive, default);
        foreach (var words in entries.Prepend("folder .").Select(entry => entry.Replace("OUTSIDE", _folder["outside"]).Split(' ')))
        {
            var kind = words[0] switch
            {
                "folder" => EntryKind.Folder,
                "link" => EntryKind.SymbolicLink,
                "hard" => EntryKind.HardLink,
                "pipe" => EntryKind.Other,
                _ => EntryKind.File,
            };
            writer.WriteEntryAsync(new(kind, words[1], words.ElementAtOrDefault(2) ?? "", (UnixFileMode)0b110_111_101_101)).Wait();
            if (kind == EntryKind.File)
            {
                byte[] data = [.. "from the guest"u8];
                writer.WriteExtentAsync(0, data).Wait();
                writer.WriteExtentAsync(data.Length, default).Wait();
            }
        }

        writer.EndAsync().Wait();
        return archive.ToArray();
    }

    private async Task<bool> TryExtractAsync(byte[] archive)
    {
        // As the channel is, the stream is not seekable.
        var stream = System.IO.Pipelines.PipeReader.Create(new System.Buffers.ReadOnlySequence<byte>(archive)).AsStream();
        try
        {
            await new ArchiveExtractor(_folder["out"], "file", new GuestLinks(), NullLogger.Instance).ExtractAsync(stream, default);
            return true;
        }
        catch (Exception error) when (error is InvalidDataException or IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }

    private void AssertOutsideIsUntouched()
    {
        Assert.Equal([_folder["outside"]], Directory.GetFileSystemEntries(_folder.Path).Except([_folder["out"]]));
        Assert.Equal([_folder["outside/kept"]], Directory.GetFileSystemEntries(_folder["outside"]));
        Assert.Equal("untouched", File.ReadAllText(_folder["outside/kept"]));
    }
}
