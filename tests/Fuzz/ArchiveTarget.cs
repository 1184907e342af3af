using System.Diagnostics;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent.Copying;

namespace MiniVmm.Fuzz;

/// <summary>Archives that a guest sends for --copy-out. Nothing beside the target may change.</summary>
internal sealed class ArchiveTarget : IFuzzTarget
{
    public IEnumerable<byte[]> Seeds =>
    [
        Archive(Entry(EntryKind.File, "./file")),
        Archive(Entry(EntryKind.Folder, "."), Entry(EntryKind.Folder, "./a"), Entry(EntryKind.File, "./a/f"), Entry(EntryKind.HardLink, "./h", "./a/f")),
        Archive(Entry(EntryKind.Folder, "."), Entry(EntryKind.SymbolicLink, "./a", ".."), Entry(EntryKind.SymbolicLink, "./b", "../kept"), Entry(EntryKind.File, "./c")),
        Archive(Entry(EntryKind.Folder, "."), Entry(EntryKind.File, "./" + new string('n', 120)), Entry(EntryKind.Other, "./p")),
    ];

    public void Run(byte[] input)
    {
        DirectoryInfo outside = Directory.CreateTempSubdirectory("minivmm-fuzz-");
        string kept = Path.Join(outside.FullName, "kept");
        File.WriteAllText(kept, "kept");
        try
        {
            new ArchiveExtractor(Path.Join(outside.FullName, "target"), "file", new GuestLinks(), NullLogger.Instance)
                .ExtractAsync(new MemoryStream(input), default).GetAwaiter().GetResult();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or InvalidDataException)
        {
            throw new MiniVmmException(error.Message);
        }
        finally
        {
            bool contained = File.ReadAllText(kept) == "kept" && outside.GetFileSystemInfos().All(entry => entry.Name is "kept" or "target");
            Remove(outside);
            FindingException.ThrowUnless(contained, "Something outside the target changed.");
        }
    }

    private static void Remove(DirectoryInfo folder)
    {
        try
        {
            folder.Delete(recursive: true);
        }
        catch (IOException)
        {
            // .NET cannot name a file whose name is not UTF-8.
            using var remover = Process.Start("rm", ["-rf", folder.FullName]);
            remover.WaitForExit();
        }
    }

    private static ArchiveEntry Entry(EntryKind kind, string name, string target = "") => new(kind, name, target, (UnixFileMode)0b111_101_101);

    private static byte[] Archive(params ArchiveEntry[] entries)
    {
        using var archive = new MemoryStream();
        var writer = new ArchiveWriter(archive, default);
        foreach (ArchiveEntry entry in entries)
        {
            writer.WriteEntryAsync(entry).Wait();
            if (entry.Kind == EntryKind.File)
            {
                writer.WriteExtentAsync(2, "data"u8.ToArray()).Wait();
                writer.WriteExtentAsync(9, default).Wait();
            }
        }
        writer.EndAsync().Wait();
        return archive.ToArray();
    }
}
