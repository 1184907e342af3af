using System.Formats.Tar;
using System.Text;

namespace MiniVmm.UnitTests.Archives;

/// <summary>Writes archives with .NET's own writer, which takes names that tar would not.</summary>
internal static class Tars
{
    /// <summary>Each entry is "NAME=CONTENT", "NAME/", "NAME->TARGET" for a symbolic link, or "NAME=>TARGET" for a hard one.</summary>
    public static byte[] Of(params IEnumerable<string> entries)
    {
        using var archive = new MemoryStream();
        using (var writer = new TarWriter(archive, leaveOpen: true))
        {
            foreach (string entry in entries)
            {
                writer.WriteEntry(EntryOf(entry));
            }
        }

        return archive.ToArray();
    }

    private static PaxTarEntry EntryOf(string text)
    {
        if (text.Split("->") is [var link, var target])
        {
            return new PaxTarEntry(TarEntryType.SymbolicLink, link) { LinkName = target };
        }

        if (text.Split("=>") is [var second, var first])
        {
            return new PaxTarEntry(TarEntryType.HardLink, second) { LinkName = first };
        }

        return text.Split('=', 2) is [var name, var content]
            ? new PaxTarEntry(TarEntryType.RegularFile, name) { DataStream = new MemoryStream(Encoding.Latin1.GetBytes(content)) }
            : new PaxTarEntry(TarEntryType.Directory, text);
    }
}
