using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.VhostUser;

/// <summary>Offers a device on a Unix socket that only its user can reach, to one front end after another.</summary>
internal sealed partial class VhostUserServer(string path) : IDisposable
{
    /// <summary>The driver reads the disk's limits before we learn the size of its ring, so requests must fit the usual one.</summary>
    public const int LongestChain = 128;

    private readonly Socket _listener = PrivateSocket.Listen(path);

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
