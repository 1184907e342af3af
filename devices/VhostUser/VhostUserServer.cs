using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.VhostUser;

/// <summary>Offers a device on a Unix socket that only its user can reach, to one front end after another.</summary>
internal sealed partial class VhostUserServer : IDisposable
{
    /// <summary>The driver reads the disk's limits before we learn the size of its ring, so requests must fit the usual one.</summary>
    public const int LongestChain = 128;

    private const int LongestPath = 107;

    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

    /// <summary>Takes the place of a socket that a killed server left behind, but of nothing else.</summary>
    public VhostUserServer(string path)
    {
        try
        {
            UnixDomainSocketEndPoint address = AddressOf(path);
            RemoveIfAbandoned(path, address);

            // The file takes its mode from the socket, so it is never open to others, not even for a moment.
            _ = LibC.fchmod((int)_listener.Handle, 0b110_000_000);
            _listener.Bind(address);
            _listener.Listen();
        }
        catch (SocketException error)
        {
            _listener.Dispose();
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

    /// <summary>Serves until cancelled. A front end that breaks the protocol loses its connection, and nothing more.</summary>
    public void Run(IVirtioDevice device, ILogger log, CancellationToken cancellation)
    {
        using CancellationTokenRegistration stopListening = cancellation.Register(() => Interrupt(_listener));
        while (TryAccept(cancellation) is { } accepted)
        {
            using Socket connection = accepted;
            using CancellationTokenRegistration hangUp = cancellation.Register(() => Interrupt(connection));
            using var session = new VhostUserSession(device);
            try
            {
                session.Run(new VhostChannel((int)connection.Handle));
            }
            catch (MiniVmmException violation)
            {
                LogDropped(log, violation.Message);
            }
        }
    }

    /// <summary>Also removes the socket's file.</summary>
    public void Dispose() => _listener.Dispose();

    private static void Interrupt(Socket socket) => _ = LibC.shutdown((int)socket.Handle, LibC.SHUT_RDWR);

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

    private Socket? TryAccept(CancellationToken cancellation)
    {
        try
        {
            return cancellation.IsCancellationRequested ? null : _listener.Accept();
        }
        catch (SocketException) when (cancellation.IsCancellationRequested)
        {
            return null;
        }
    }

    [LoggerMessage(LogLevel.Warning, "{Reason} The front end was disconnected.")]
    private static partial void LogDropped(ILogger log, string reason);
}
