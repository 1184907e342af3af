using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Host;

internal static partial class RealPath
{
    /// <summary>The absolute path with every link resolved, or only made absolute if it leads nowhere.</summary>
    public static string Of(string path) => realpath(path, 0) ?? Path.GetFullPath(path);

    // With no buffer the result is malloc's, and the marshaller frees it.
    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial string? realpath(string path, nint buffer);
}
