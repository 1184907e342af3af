using System.Buffers.Binary;
using System.Net.Sockets;
using System.Text;

namespace MiniVmm.Cli.Doctor;

/// <summary>Just enough of gdb's remote protocol to stop at a breakpoint, so that the trial needs no gdb.</summary>
internal sealed class GdbClient(NetworkStream link) : IDisposable
{
    /// <summary>In a reply to <c>g</c>, RIP follows the sixteen general registers.</summary>
    private const int RipOffset = 16 * sizeof(ulong);

    public static async Task<GdbClient> ConnectAsync(string path, CancellationToken cancellation)
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        await socket.ConnectAsync(new UnixDomainSocketEndPoint(path), cancellation);
        return new GdbClient(new NetworkStream(socket, ownsSocket: true));
    }

    public async Task SetBreakpointAsync(ulong address, CancellationToken cancellation)
    {
        await AskAsync("qSupported:swbreak+;hwbreak+", cancellation);
        await AskAsync("?", cancellation);
        string reply = await AskAsync($"Z0,{address:x},1", cancellation);
        if (reply != "OK")
        {
            throw new MiniVmmException($"The breakpoint was refused with '{reply}'.");
        }
    }

    /// <returns>Where the guest has stopped.</returns>
    public async Task<ulong> ContinueAsync(CancellationToken cancellation)
    {
        await AskAsync("c", cancellation);
        string registers = await AskAsync("g", cancellation);
        return BinaryPrimitives.ReadUInt64LittleEndian(Convert.FromHexString(registers.AsSpan(2 * RipOffset, 2 * sizeof(ulong))));
    }

    public Task DetachAsync(CancellationToken cancellation) => AskAsync("D", cancellation);

    public void Dispose() => link.Dispose();

    private async Task<string> AskAsync(string request, CancellationToken cancellation)
    {
        int checksum = request.Sum(letter => letter) % 256;
        await link.WriteAsync(Encoding.ASCII.GetBytes($"${request}#{checksum:x2}"), cancellation);
        await ReadThroughAsync('$', cancellation);
        string reply = await ReadThroughAsync('#', cancellation);
        await link.ReadExactlyAsync(new byte[2], cancellation);
        await link.WriteAsync("+"u8.ToArray(), cancellation);
        return reply;
    }

    private async Task<string> ReadThroughAsync(char end, CancellationToken cancellation)
    {
        var text = new StringBuilder();
        byte[] next = new byte[1];
        while (true)
        {
            await link.ReadExactlyAsync(next, cancellation);
            if (next[0] == end)
            {
                return text.ToString();
            }

            text.Append((char)next[0]);
        }
    }
}
