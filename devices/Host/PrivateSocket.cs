using System.Net.Sockets;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>A Unix socket at a path, which only this user can connect to.</summary>
internal static class PrivateSocket
{
    private const int LongestPath = 107;

    /// <summary>Takes the place of a socket that a killed server left behind, but of nothing else. Disposing of it removes its file.</summary>
    public static Socket Listen(string path)
    {
        UnixDomainSocketEndPoint address = AddressOf(path);
        var listener = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            RemoveIfAbandoned(path, address);

            // The file takes its mode from the socket, so it is never open to others, not even for a moment.
            _ = LibC.fchmod((int)listener.Handle, 0b110_000_000);
            listener.Bind(address);
            listener.Listen();
            return listener;
        }
        catch (SocketException error)
        {
            listener.Dispose();
            throw new MiniVmmException(
                error.SocketErrorCode == SocketError.AddressAlreadyInUse
                    ? $"Cannot listen on '{path}': another server or a file is there. Choose another path."
                    : $"Cannot listen on '{path}': {error.Message}. Choose a path in a local folder that exists and that you may write to.",
                error);
        }
    }

    public static UnixDomainSocketEndPoint AddressOf(string path) =>
        System.Text.Encoding.UTF8.GetByteCount(path) is > 0 and <= LongestPath
            ? new UnixDomainSocketEndPoint(path)
            : throw new MiniVmmException($"'{path}' cannot name a socket. Give a path of 1 to {LongestPath} bytes.");

    private static void RemoveIfAbandoned(string path, UnixDomainSocketEndPoint address)
    {
        using var existing = Descriptor.TryOpen(path, LibC.O_PATH | LibC.O_NOFOLLOW);
        if (existing is null || !LibC.S_ISSOCK(existing.Status().st_mode))
        {
            return;
        }

        using var probe = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            probe.Connect(address);
        }
        catch (SocketException error) when (error.SocketErrorCode == SocketError.ConnectionRefused)
        {
            File.Delete(path);
        }
    }
}
