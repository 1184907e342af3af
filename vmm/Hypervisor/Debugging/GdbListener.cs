using System.Globalization;
using System.Net;
using System.Net.Sockets;
using MiniVmm.Devices.Host;

namespace MiniVmm.Debugging;

/// <summary>Where gdb connects, on the real host even where the machine runs in the lab. Clients are served one after another.</summary>
internal sealed class GdbListener : IDisposable
{
    private readonly Socket _listener;
    private readonly NetworkStream _link;

    /// <param name="place">A port of loopback, or the path of a socket that only this user may open.</param>
    public GdbListener(string place)
    {
        _listener = place.TrimStart('-').All(char.IsAsciiDigit) ? OnPort(place) : OnPath(place);
        Target = _listener.LocalEndPoint is IPEndPoint port ? $"{port}" : Path.GetFullPath(place);
        (Socket near, Link) = SocketPair.Create();
        _link = new NetworkStream(near, ownsSocket: true);
        _ = ServeAsync();
    }

    /// <summary>What follows gdb's <c>target remote</c>.</summary>
    public string Target { get; }

    /// <summary>For the <see cref="GdbServer"/>, or for the relay that leads to it.</summary>
    public Socket Link { get; }

    public void Dispose()
    {
        _listener.Dispose();

        // The server's last words to the client are still on their way, and the link ends by itself after them.
        Link.Dispose();
    }

    private static Socket OnPort(string digits)
    {
        if (!ushort.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ushort port))
        {
            throw new MiniVmmException(
                $"'{digits}' is not a port for gdb. Give a number from 1 to {ushort.MaxValue}, 0 for a free one, or a socket's path.");
        }

        var place = new IPEndPoint(IPAddress.Loopback, port);
        var socket = new Socket(place.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            socket.Bind(place);
            socket.Listen();
            return socket;
        }
        catch (SocketException error)
        {
            socket.Dispose();
            throw new MiniVmmException($"Cannot wait for gdb at {place}: {error.Message}. Choose another port, or 0 for a free one.");
        }
    }

    private static Socket OnPath(string path) => path.Contains(':') && !path.Contains('/')
        ? throw new MiniVmmException($"'{path}' is not a place for gdb. Give a bare port, which is on loopback, or a socket's path, as in ./{path}.")
        : PrivateSocket.Listen(path);

    private async Task ServeAsync()
    {
        await using (_link.ConfigureAwait(false))
        {
            try
            {
                for (bool serverLives = true; serverLives;)
                {
                    using var client = new NetworkStream(await _listener.AcceptAsync().ConfigureAwait(false), ownsSocket: true);
                    _ = FromClientAsync(client);
                    serverLives = await ToClientAsync(client).ConfigureAwait(false);
                }
            }
            catch (Exception error) when (error is SocketException or ObjectDisposedException)
            {
                // The run has ended.
            }
        }
    }

    private async Task FromClientAsync(NetworkStream client)
    {
        byte[] chunk = new byte[PacketReader.LongestPacket];
        for (int count = -1; count != 0;)
        {
            Task<int> reading = client.ReadAsync(chunk).AsTask();
            count = (await Task.WhenAny(reading).ConfigureAwait(false)).IsCompletedSuccessfully ? await reading.ConfigureAwait(false) : 0;
            await _link.WriteAsync(DebugLink.Piece(chunk.AsSpan(0, count))).ConfigureAwait(false);
        }
    }

    /// <returns>False if the link has ended.</returns>
    private async Task<bool> ToClientAsync(NetworkStream client)
    {
        byte[]? piece;
        while ((piece = await DebugLink.ReadAsync(_link).ConfigureAwait(false)) is { Length: > 0 })
        {
            await client.WriteAsync(piece).AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        return piece is not null;
    }
}
