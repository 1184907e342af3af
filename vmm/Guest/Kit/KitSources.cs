using System.Text;

namespace MiniVmm.Kit;

/// <summary>The repository's <c>images</c> and <c>guestkit</c> folders, as embedded in this library.</summary>
internal static class KitSources
{
    private const string Prefix = "kit/";

    private static readonly string[] Paths =
    [
        .. typeof(KitSources).Assembly.GetManifestResourceNames()
            .Where(name => name.StartsWith(Prefix, StringComparison.Ordinal))
            .Select(name => name[Prefix.Length..])
            .Order(StringComparer.Ordinal),
    ];

    /// <summary>A digest of the files whose paths start with any of <paramref name="prefixes"/>, and of <paramref name="text"/>.</summary>
    public static string Digest(IReadOnlyList<string> prefixes, string text)
    {
        IEnumerable<byte[]> parts = Paths.Where(path => prefixes.Any(prefix => path.StartsWith(prefix, StringComparison.Ordinal)))
            .SelectMany(path => new[] { Encoding.UTF8.GetBytes(path), Read(path) })
            .Append(Encoding.UTF8.GetBytes(text));
        return Devices.Host.Digest.Of(parts);
    }

    public static void ExtractTo(string folder)
    {
        foreach (string path in Paths)
        {
            string file = Path.Join(folder, path);
            Directory.CreateDirectory(Path.GetDirectoryName(file)!);
            File.WriteAllBytes(file, Read(path));
        }
    }

    /// <summary>The words of each line that is not a comment.</summary>
    public static string[][] ReadTable(string path) =>
    [
        .. Encoding.UTF8.GetString(Read(path)).Split('\n').Where(line => line is [not '#', ..]).Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries)),
    ];

    private static byte[] Read(string path)
    {
        using Stream resource = typeof(KitSources).Assembly.GetManifestResourceStream(Prefix + path)!;
        byte[] bytes = new byte[resource.Length];
        resource.ReadExactly(bytes);
        return bytes;
    }
}
