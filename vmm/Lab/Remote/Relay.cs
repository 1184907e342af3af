using System.Buffers.Binary;
using System.Net.Sockets;
using System.Threading.Channels;

namespace MiniVmm.Lab.Remote;

internal enum ParcelKind : byte
{
    /// <summary>Bytes of the serial console. An empty parcel ends them.</summary>
    Console,

    /// <summary>Bytes of the command channel. An empty parcel ends them.</summary>
    Channel,

    /// <summary>Bytes of the network's link, likewise.</summary>
    Network,

    /// <summary>Bytes between gdb and its server, likewise.</summary>
    Debugger,

    /// <summary>One parcel of the kind in the payload has been passed on, so another may be sent.</summary>
    Delivered,

    /// <summary>To the monitor: a number, then a <see cref="MonitorCall"/>.</summary>
    Call,

    /// <summary>From the monitor: a call's number, then its answer.</summary>
    Answer,

    /// <summary>From the monitor: a call's number, then the message of a <see cref="MiniVmmException"/>.</summary>
    Refusal,

    /// <summary>From the monitor, unasked: a <see cref="MonitorNews"/>.</summary>
    News,
}

internal readonly record struct Parcel(ParcelKind Kind, byte[] Payload)
{
    /// <summary>The two parts of a call, an answer or a refusal.</summary>
    public (int Number, byte[] Body) Numbered => (BitConverter.ToInt32(Payload), Payload[sizeof(int)..]);
}

/// <summary>
/// Carries a machine's console, channel and messages over one pair of streams, between a caller and its monitor in the lab.
/// Each stream of bytes has a window, so one that nobody reads holds up nothing else.
/// </summary>
internal sealed class Relay
{
    private const int HeaderSize = 5;
    private const int ChunkSize = 64 * 1024;
    private const int WindowParcels = 16;

    private readonly Channel<Parcel> _outgoing = Channel.CreateUnbounded<Parcel>();
    private readonly Channel<Parcel> _messages = Channel.CreateUnbounded<Parcel>();
    private readonly Lane[] _lanes = [new(), new(), new(), new()];

    public Relay(Stream input, Stream output)
    {
        _ = ReceiveAsync(input);
        Sent = SendAsync(output);
    }

    /// <summary>Every parcel but those of the bridged sockets. Ends when the other side does.</summary>
    public ChannelReader<Parcel> Messages => _messages.Reader;

    /// <summary>Completes after <see cref="Close"/>, once all that was posted is written.</summary>
    public Task Sent { get; }

    public void Post(ParcelKind kind, byte[] payload) => _outgoing.Writer.TryWrite(new Parcel(kind, payload));

    public void Post(ParcelKind kind, int number, byte[] body) => Post(kind, [.. BitConverter.GetBytes(number), .. body]);

    public void Close() => _outgoing.Writer.TryComplete();

    /// <summary>Joins a socket to the one that the other side bridges under the same kind, and closes it when both have ended.</summary>
    public async Task BridgeAsync(ParcelKind kind, Socket socket)
    {
        await using var stream = new NetworkStream(socket, ownsSocket: true);
        await Task.WhenAll(ForwardAsync(kind, stream), DeliverAsync(kind, stream));
    }

    private async Task ForwardAsync(ParcelKind kind, NetworkStream source)
    {
        byte[] chunk = new byte[ChunkSize];
        try
        {
            for (int count; (count = await source.ReadAsync(chunk)) > 0;)
            {
                await _lanes[(int)kind].Window.Writer.WriteAsync(true);
                Post(kind, chunk[..count]);
            }
        }
        catch (Exception error) when (error is IOException or ChannelClosedException)
        {
            // A reset socket or a vanished other side ends the bytes like any other end.
        }

        Post(kind, []);
    }

    private async Task DeliverAsync(ParcelKind kind, NetworkStream destination)
    {
        ChannelReader<byte[]> arrived = _lanes[(int)kind].Arrived.Reader;
        try
        {
            while (await arrived.WaitToReadAsync() && await arrived.ReadAsync() is { Length: > 0 } chunk)
            {
                await destination.WriteAsync(chunk);
                Post(ParcelKind.Delivered, [(byte)kind]);
            }

            destination.Socket.Shutdown(SocketShutdown.Send);
        }
        catch (Exception error) when (error is IOException or SocketException)
        {
            // The reader has gone. The window fills, and the sender waits as it would on a socket that is not read.
        }
    }

    private async Task SendAsync(Stream output)
    {
        try
        {
            await foreach (Parcel parcel in _outgoing.Reader.ReadAllAsync())
            {
                byte[] bytes = [(byte)parcel.Kind, 0, 0, 0, 0, .. parcel.Payload];
                BinaryPrimitives.WriteInt32LittleEndian(bytes.AsSpan(1), parcel.Payload.Length);
                await output.WriteAsync(bytes);
            }
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            Close();
        }
    }

    private async Task ReceiveAsync(Stream input)
    {
        byte[] header = new byte[HeaderSize];
        try
        {
            while (true)
            {
                await input.ReadExactlyAsync(header);
                byte[] payload = new byte[BinaryPrimitives.ReadInt32LittleEndian(header.AsSpan(1))];
                await input.ReadExactlyAsync(payload);
                Dispatch(new Parcel((ParcelKind)header[0], payload));
            }
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // The other side has ended, which those who wait for it learn below.
        }
        finally
        {
            _messages.Writer.Complete();
            foreach (Lane lane in _lanes)
            {
                lane.End();
            }
        }
    }

    private void Dispatch(Parcel parcel)
    {
        switch (parcel.Kind)
        {
            case < ParcelKind.Delivered:
                _lanes[(int)parcel.Kind].Arrived.Writer.TryWrite(parcel.Payload);
                break;
            case ParcelKind.Delivered:
                _lanes[parcel.Payload[0]].Window.Reader.TryRead(out _);
                break;
            default:
                _messages.Writer.TryWrite(parcel);
                break;
        }
    }

    private sealed class Lane
    {
        /// <summary>Bounded by the other side's window.</summary>
        public Channel<byte[]> Arrived { get; } = Channel.CreateUnbounded<byte[]>();

        /// <summary>Holds one mark for each parcel that is sent and not yet delivered.</summary>
        public Channel<bool> Window { get; } = Channel.CreateBounded<bool>(WindowParcels);

        public void End()
        {
            Arrived.Writer.Complete();
            Window.Writer.Complete();
        }
    }
}
