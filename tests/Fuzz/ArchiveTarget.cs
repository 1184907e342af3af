using System.Formats.Tar;
using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent.Copying;

namespace MiniVmm.Fuzz;

/// <summary>Archives that a guest sends for --copy-out. Nothing beside the target may change.</summary>
internal sealed class ArchiveTarget : IFuzzTarget
{
    private const int BlockSize = 512;
    private const int ChecksumOffset = 148;

    public IEnumerable<byte[]> Seeds =>
    [
        Archive(FileEntry("./file")),
        Archive(new(TarEntryType.Directory, "./"), new(TarEntryType.Directory, "./a/"), FileEntry("./a/f"), Link(TarEntryType.HardLink, "./h", "./a/f")),
        Archive(new(TarEntryType.Directory, "./"), Link(TarEntryType.SymbolicLink, "./a", ".."), Link(TarEntryType.SymbolicLink, "./b", "../kept"), FileEntry("./c")),
        Archive(new(TarEntryType.Directory, "./"), FileEntry("./" + new string('n', 120)), new(TarEntryType.Fifo, "./p")),
    ];

    public void Run(byte[] input)
    {
        DirectoryInfo outside = Directory.CreateTempSubdirectory("minivmm-fuzz-");
        string kept = Path.Join(outside.FullName, "kept");
        File.WriteAllText(kept, "kept");
        try
        {
            new ArchiveExtractor(Path.Join(outside.FullName, "target"), "file", new GuestLinks(), NullLogger.Instance)
                .ExtractAsync(new MemoryStream(WithChecksums(input)), default).GetAwaiter().GetResult();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or InvalidDataException)
        {
            throw new MiniVmmException(error.Message);
        }
        finally
        {
            bool contained = File.ReadAllText(kept) == "kept" && outside.GetFileSystemInfos().All(entry => entry.Name is "kept" or "target");
            outside.Delete(recursive: true);
            FindingException.ThrowUnless(contained, "Something outside the target changed.");
        }
    }

    // A guest can add up too. Without this, nearly every mutation would end at the first check.
    private static byte[] WithChecksums(byte[] archive)
    {
        byte[][] blocks = [.. archive.Chunk(BlockSize)];
        foreach (byte[] header in blocks.Where(block => block.Length == BlockSize && block[ChecksumOffset] != 0))
        {
            header.AsSpan(ChecksumOffset, 8).Fill((byte)' ');
            string sum = Convert.ToString(header.Sum(value => value), 8);
            Encoding.ASCII.GetBytes(sum.PadLeft(6, '0') + '\0', header.AsSpan(ChecksumOffset));
        }
        return [.. blocks.SelectMany(block => block)];
    }

    private static GnuTarEntry FileEntry(string name) => new(TarEntryType.RegularFile, name) { DataStream = new MemoryStream("data"u8.ToArray()) };

    private static GnuTarEntry Link(TarEntryType type, string name, string target) => new(type, name) { LinkName = target };

    private static byte[] Archive(params GnuTarEntry[] entries)
    {
        using var archive = new MemoryStream();
        using (var writer = new TarWriter(archive, leaveOpen: true))
        {
            Array.ForEach(entries, writer.WriteEntry);
        }
        return archive.ToArray();
    }
}
