using System.Text;

namespace MiniVmm.Devices.Host;

/// <summary>Names things in a cache. It is FNV-1a: a key needs no more, and .NET's own hashes would need OpenSSL on the host.</summary>
internal static class Digest
{
    private const ulong OffsetBasis = 0xcbf29ce484222325, Prime = 0x100000001b3;

    public static string Of(string text) => Of([Encoding.UTF8.GetBytes(text)]);

    public static string Of(IEnumerable<byte[]> parts)
    {
        ulong hash = OffsetBasis;
        foreach (byte[] part in parts)
        {
            foreach (byte value in part)
            {
                hash = (hash ^ value) * Prime;
            }
        }

        return $"{hash:x16}";
    }
}
