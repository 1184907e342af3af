using System.Buffers.Binary;
using System.Net.Sockets;
using System.Threading.Channels;

namespace MiniVmm.Monitors;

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

    /// <summary>To the monitor, first: the machine to build. It answers with an empty parcel of this kind once the machine runs.</summary>
    Plan,

    /// <summary>To a monitor that is to be saved, before all else: a pristine plan. It answers with an empty parcel of this kind once that guest waits.</summary>
    Boot,

    /// <summary>From the monitor, in place of an answer: the message of a <see cref="MiniVmmException"/>.</summary>
    Refusal,

    /// <summary>From the monitor: a log level in one byte, then the line.</summary>
    Log,

    /// <summary>From the monitor: why the machine stopped.</summary>
    Ended,

    /// <summary>From the monitor, last: it has closed the machine's disks, so the lab may be killed.</summary>
    Closed,

    /// <summary>Empty to ask for the counters, and JSON to answer.</summary>
    Stats,

    /// <summary>Empty to ask for the trace, and JSON to answer.</summary>
    Trace,

    /// <summary>To the monitor, with no answer: a <see cref="DiskNews"/>.</summary>
    DiskNews,

    /// <summary>To the monitor: a <see cref="Monitors.DiskOrder"/>. Empty to answer, once it is carried out.</summary>
    DiskOrder,

    /// <summary>To the monitor: a folder to take a checkpoint into. The answer is empty once the machine stands frozen, or else says what failed.</summary>
    Freeze,

    /// <summary>To the monitor, with no answer: the machine may go on.</summary>
    Thaw,

    /// <summary>To the monitor, before the plan and with no answer: the folder of the checkpoint that the machine starts from.</summary>
    Origin,
}

internal readonly record struct Parcel(ParcelKind Kind, byte[] Payload);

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
            Array.ForEach(_lanes, lane => lane.End());
        }
    }

    private void Dispatch(Parcel parcel) => _ = parcel.Kind switch
    {
        < ParcelKind.Delivered => _lanes[(int)parcel.Kind].Arrived.Writer.TryWrite(parcel.Payload),
        ParcelKind.Delivered => _lanes[parcel.Payload[0]].Window.Reader.TryRead(out _),
        _ => _messages.Writer.TryWrite(parcel),
    };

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
