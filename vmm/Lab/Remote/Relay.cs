using System.Buffers.Binary;
using System.Threading.Channels;

namespace MiniVmm.Lab.Remote;

internal enum ParcelKind : byte
{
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

/// <summary>Carries whole messages over a pair of streams, between a caller and its monitor in the lab.</summary>
internal sealed class Relay
{
    private const int HeaderSize = 5;

    private readonly Channel<Parcel> _outgoing = Channel.CreateUnbounded<Parcel>();
    private readonly Channel<Parcel> _messages = Channel.CreateUnbounded<Parcel>();

    public Relay(Stream input, Stream output)
    {
        _ = ReceiveAsync(input);
        Sent = SendAsync(output);
    }

    /// <summary>Ends when the other side does.</summary>
    public ChannelReader<Parcel> Messages => _messages.Reader;

    /// <summary>Completes after <see cref="Close"/>, once all that was posted is written.</summary>
    public Task Sent { get; }

    public void Post(ParcelKind kind, byte[] payload) => _outgoing.Writer.TryWrite(new Parcel(kind, payload));

    public void Post(ParcelKind kind, int number, byte[] body) => Post(kind, [.. BitConverter.GetBytes(number), .. body]);

    public void Close() => _outgoing.Writer.TryComplete();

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
                _messages.Writer.TryWrite(new Parcel((ParcelKind)header[0], payload));
            }
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // The other side has ended, which those who wait for it learn below.
        }
        finally
        {
            _messages.Writer.Complete();
        }
    }
}
