using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;

namespace MiniVmm.Fuzz;

/// <summary>What a guest says on the command channel, while two commands and a ping wait. None may be left waiting.</summary>
internal sealed class ChannelTarget : IFuzzTarget
{
    private static readonly Frame[] Conversation =
    [
        Frame.WithNumber(FrameType.Ready, 0, default, Frame.Version),
        new(FrameType.Notice, Payload: "a notice"u8.ToArray()),
        new(FrameType.Pong),
        new(FrameType.Data, 1, StandardStream.Output, "output"u8.ToArray()),
        new(FrameType.Data, 2, StandardStream.Error, "error"u8.ToArray()),
        Frame.WithNumber(FrameType.Credit, 2, StandardStream.Input, 0),
        Frame.WithNumber(FrameType.Exited, 1, default, 0),
    ];

    public IEnumerable<byte[]> Seeds => [[.. Conversation.SelectMany(frame => frame.Encode())]];

    public void Run(byte[] input) => RunAsync(input).GetAwaiter().GetResult();

    private static async Task RunAsync(byte[] input)
    {
        var guest = new ScriptedGuest(new MemoryStream(input));
        await using var client = new AgentClient(guest, NullLogger.Instance);
        using AgentCommand read = client.Start(CommandRequest.Of("read"));
        using AgentCommand unread = client.Start(CommandRequest.Of("unread"));
        Task[] waiting = [client.Ready, client.PingAsync(default), read.CaptureAsync(default), unread.Exited];
        guest.Cue.SetResult();

        FindingException.ThrowUnless(await client.Closed is MiniVmmException or AgentGoneException, "The channel closed for an unknown reason.");
        foreach (Task task in waiting)
        {
            try
            {
                await task;
            }
            catch (Exception error) when (error == client.Closed.Result)
            {
                // This is how unfinished work is meant to end.
            }
        }
    }

    private sealed class ScriptedGuest(Stream words) : SequentialStream
    {
        public TaskCompletionSource Cue { get; } = new();

        public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
        {
            await Cue.Task;
            return await words.ReadAsync(buffer, cancellationToken);
        }

        public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) => ValueTask.CompletedTask;
    }
}
