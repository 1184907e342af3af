using System.Buffers.Binary;
using MiniVmm.Devices.Host;

namespace MiniVmm.Agent;

/// <summary>See <c>guestkit/include/minivmm_channel.h</c> for each type's payload.</summary>
internal enum FrameType : byte
{
    Ready = 1,
    Failed = 2,
    Notice = 3,
    Exited = 4,
    Pong = 5,
    Data = 6,
    Credit = 7,
    Start = 8,
    Close = 9,
    Signal = 10,
    Resize = 11,
    Ping = 12,
    PowerOff = 13,
    Modules = 14,
    Renew = 15,
    Pause = 16,
    OpenLab = 20,
    LogMark = 24,
    LogRecords = 25,
    LogGap = 26,
    Stopped = 28,
    InputPosition = 29,
    OfferKeys = 30,
    HostName = 40,
    OwnInit = 41,
}

internal enum StandardStream : byte
{
    Input,
    Output,
    Error,

    /// <summary>No descriptor, but the terminal that a command shares with the rest of a pipeline.</summary>
    Terminal,
}

/// <summary>One message on the command channel.</summary>
internal readonly record struct Frame(
    FrameType Type, ushort Command = 0, StandardStream Stream = default, ReadOnlyMemory<byte> Payload = default)
{
    public const int Version = 2;
    public const int HeaderSize = 8;
    public const int MaxCommands = 256;
    public const int WasKilled = 0x100;
    public const int Window = 1024 * 1024;
    public const int MaxPayload = (32 * 1024) - HeaderSize;
    public const int MaxData = (256 * 1024) - HeaderSize;
    public const int MaxStartPayload = 4 * 1024 * 1024;

    /// <summary>The payload of a frame that carries one number.</summary>
    public uint Number => Payload.Length == sizeof(uint)
        ? BinaryPrimitives.ReadUInt32LittleEndian(Payload.Span)
        : throw new InvalidDataException($"a {Type} frame has {Payload.Length} bytes in place of a number");

    public static Frame WithNumber(FrameType type, ushort command, StandardStream stream, int number)
    {
        byte[] payload = new byte[sizeof(int)];
        BinaryPrimitives.WriteInt32LittleEndian(payload, number);
        return new Frame(type, command, stream, payload);
    }

    /// <summary>The time and a random seed, which a guest from a saved state lacks.</summary>
    public static Frame Renewal()
    {
        const int SeedSize = 32;
        (long seconds, long ticks) = Math.DivRem((DateTime.UtcNow - DateTime.UnixEpoch).Ticks, TimeSpan.TicksPerSecond);
        byte[] payload = [.. BitConverter.GetBytes(seconds), .. BitConverter.GetBytes(ticks * TimeSpan.NanosecondsPerTick), .. HostRandom.Draw(SeedSize)];
        return new Frame(FrameType.Renew, Payload: payload);
    }

    /// <summary>Reads a guest's frame, whose payload stays in <paramref name="buffer"/>.</summary>
    /// <exception cref="EndOfStreamException">The channel closed.</exception>
    /// <exception cref="InvalidDataException">The frame is too long.</exception>
    public static ValueTask<Frame> ReadAsync(Stream channel, byte[] buffer, CancellationToken cancellation) =>
        ReadAsync(channel, buffer, mayStart: false, cancellation);

    /// <summary>The same for a frame that is on its way to a guest. A long request gets a buffer of its own.</summary>
    public static ValueTask<Frame> ReadFromHostAsync(Stream channel, byte[] buffer) =>
        ReadAsync(channel, buffer, mayStart: true, CancellationToken.None);

    private static async ValueTask<Frame> ReadAsync(Stream channel, byte[] buffer, bool mayStart, CancellationToken cancellation)
    {
        await channel.ReadExactlyAsync(buffer.AsMemory(0, HeaderSize), cancellation).ConfigureAwait(false);
        var frame = new Frame(
            (FrameType)buffer[0], BinaryPrimitives.ReadUInt16LittleEndian(buffer.AsSpan(2)), (StandardStream)buffer[1]);
        uint length = BinaryPrimitives.ReadUInt32LittleEndian(buffer.AsSpan(4));
        int limit = frame.Type switch
        {
            FrameType.Data => MaxData,
            FrameType.Start when mayStart => MaxStartPayload,
            _ => MaxPayload,
        };
        if (length > limit)
        {
            throw new InvalidDataException($"a frame has {length} bytes, and the limit is {limit}");
        }

        Memory<byte> payload = length > buffer.Length ? new byte[length] : buffer.AsMemory(0, (int)length);
        await channel.ReadExactlyAsync(payload, cancellation).ConfigureAwait(false);
        return frame with { Payload = payload };
    }

    public byte[] Encode()
    {
        byte[] bytes = new byte[HeaderSize + Payload.Length];
        bytes[0] = (byte)Type;
        bytes[1] = (byte)Stream;
        BinaryPrimitives.WriteUInt16LittleEndian(bytes.AsSpan(2), Command);
        BinaryPrimitives.WriteInt32LittleEndian(bytes.AsSpan(4), Payload.Length);
        Payload.CopyTo(bytes.AsMemory(HeaderSize));
        return bytes;
    }
}
