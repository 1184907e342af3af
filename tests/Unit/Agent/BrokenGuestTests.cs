using System.IO.Pipelines;
using CsCheck;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Agent;

public sealed class BrokenGuestTests
{
    private const ushort FirstCommand = 1;

    public static TheoryData<string, byte[]> Breaches => new()
    {
        { "the limit is", [(byte)FrameType.Data, 1, 1, 0, 0xff, 0xff, 0xff, 0xff] },
        { "not running", new Frame(FrameType.Data, 9, StandardStream.Output).Encode() },
        { "for stream 7", new Frame(FrameType.Data, FirstCommand, (StandardStream)7).Encode() },
        { "in place of a number", new Frame(FrameType.Exited, FirstCommand).Encode() },
        { "never sent", Frame.WithNumber(FrameType.Credit, FirstCommand, StandardStream.Input, -1).Encode() },
        { "unexpected frame", new Frame(FrameType.Pong).Encode() },
        { "unexpected frame", new Frame(FrameType.Start).Encode() },
        { "could not start: a\\x1b[2Jb", new Frame(FrameType.Failed, Payload: "a\u001b[2Jb"u8.ToArray()).Encode() },
    };

    [Theory]
    [MemberData(nameof(Breaches))]
    public async Task A_bad_frame_ends_the_command_with_one_message(string expected, byte[] sent) =>
        Assert.Contains(expected, Assert.IsType<MiniVmmException>(await ReceiveAsync(sent)).Message);

    [Fact]
    public async Task Output_beyond_the_window_is_refused()
    {
        var full = new Frame(FrameType.Data, FirstCommand, StandardStream.Output, new byte[Frame.MaxPayload]).Encode();
        byte[] Frames(int count) => [.. Enumerable.Repeat(full, count).SelectMany(bytes => bytes)];

        Assert.IsType<AgentGoneException>(await ReceiveAsync(Frames(Frame.Window / Frame.MaxPayload)));
        Assert.Contains("credit", (await ReceiveAsync(Frames((Frame.Window / Frame.MaxPayload) + 1))).Message);
    }

    [Fact]
    public Task Any_frames_end_in_a_known_way() =>
        Gen.Select(Gen.Byte[0, 14], Gen.UShort[0, 2], Gen.Byte[0, 3], Gen.Byte[0, 1].Array[3, 5])
            .Select((type, command, stream, payload) => new Frame((FrameType)type, command, (StandardStream)stream, payload).Encode())
            .Array[0, 6]
            .CheckAsync(2000, async frames => Assert.True(await ReceiveAsync([.. frames.SelectMany(bytes => bytes)]) is MiniVmmException or AgentGoneException));

    private static async Task<Exception> ReceiveAsync(byte[] sent)
    {
        var guest = new Pipe(new PipeOptions(pauseWriterThreshold: 0));
        await using var client = new AgentClient(new DeafGuest(guest.Reader.AsStream()), NullLogger.Instance);
        using var command = client.Start(CommandRequest.Of("true"));
        await guest.Writer.WriteAsync(sent);
        await guest.Writer.CompleteAsync();

        var reason = await client.Closed;
        Assert.True(command.Exited.IsCompleted);
        return reason;
    }

    private sealed class DeafGuest(Stream words) : SequentialStream
    {
        public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
            words.ReadAsync(buffer, cancellationToken);

        public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) =>
            new(Task.Delay(Timeout.Infinite, cancellationToken));
    }
}
