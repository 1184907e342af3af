using Microsoft.Win32.SafeHandles;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// Standard input, where it is no terminal, on its way to a command. It is sent ahead, but only what the command
/// reads is taken, so the rest is there for the caller's next command.
/// </summary>
internal sealed class CallerInput : IDisposable
{
    /// <summary>A file up to this size is sent whole, and is a file in the guest too.</summary>
    public const int MaxWholeFile = 1 << 20;

    private const int ChunkSize = 64 << 10;

    private readonly Descriptor _source = ProcessStream.Input.Descriptor;
    private readonly Lock _gate = new();
    private Lookahead? _lookahead;
    private long _taken;
    private volatile MiniVmmException? _failure;

    public CallerInput()
    {
        stat status = _source.Status();
        if (IsNullDevice(status))
        {
            Kind = StreamKind.Null;
        }
        else if (TryReadWhole(status) is { } file)
        {
            File = file;
            Kind = StreamKind.File;
        }
        else
        {
            _lookahead = Lookahead.TryOpen(_source);
            Kind = _lookahead is null ? StreamKind.Pipe : StreamKind.CountedPipe;
        }
    }

    public StreamKind Kind { get; }

    public InputFile? File { get; }

    public Task FeedAsync(AgentCommand command, CancellationToken cancellation) => Kind switch
    {
        StreamKind.CountedPipe => FeedCountedAsync(command.Input, cancellation),
        StreamKind.Pipe => command.FeedAsync(ProcessStream.Input, cancellation),
        _ => Task.CompletedTask,
    };

    /// <summary>Leaves standard input where the command stopped reading, however it ended.</summary>
    public void Settle(AgentCommand command)
    {
        if (File is not null && command.InputPosition is { } position)
        {
            _ = lseek(_source.Number, position, SEEK_SET);
        }

        lock (_gate)
        {
            TakeUpTo(command.Input.Credited);
            Dispose();
        }
    }

    /// <summary>Throws if the command was given an end of file in place of an error.</summary>
    public void RequireWhole()
    {
        if (_failure is { } failure)
        {
            throw failure;
        }
    }

    public void Dispose()
    {
        _lookahead?.Dispose();
        _lookahead = null;
    }

    private static bool IsNullDevice(stat status) =>
        S_ISCHR(status.st_mode) && status.st_rdev == HostFiles.Status("/dev/null", followLink: true)?.st_rdev;

    /// <summary>Those of /proc claim to be empty, and may never end.</summary>
    private InputFile? TryReadWhole(stat status)
    {
        long position = lseek(_source.Number, 0, SEEK_CUR);
        if (!S_ISREG(status.st_mode) || (long)status.st_size is 0 or > MaxWholeFile || position is < 0 or > MaxWholeFile)
        {
            return null;
        }

        try
        {
            using var file = new SafeFileHandle(_source.Number, ownsHandle: false);
            byte[] content = new byte[(long)status.st_size];
            return RandomAccess.Read(file, content, 0) == content.Length ? new InputFile(content, (int)position) : null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    private async Task FeedCountedAsync(CommandInput input, CancellationToken cancellation)
    {
        byte[] chunk = new byte[ChunkSize];
        long sent = 0;
        try
        {
            while (true)
            {
                long read = input.Credited;
                int count = PeekBeyond(read, sent, chunk);
                if (count > 0)
                {
                    await input.WriteAsync(chunk.AsMemory(0, count), cancellation);
                    sent += count;
                }
                else if (read < sent)
                {
                    await input.AwaitCreditAsync(read).WaitAsync(cancellation);
                }
                else if (count == -EAGAIN || count == -EINTR)
                {
                    _source.WaitReadable();
                }
                else
                {
                    NoteEnd(error: -count);
                    break;
                }
            }
        }
        catch (IOException)
        {
            // The command has ended.
        }

        await input.DisposeAsync();
    }

    private int PeekBeyond(long read, long sent, Span<byte> chunk)
    {
        lock (_gate)
        {
            TakeUpTo(read);
            return _lookahead?.Peek((int)(sent - read), chunk) ?? 0;
        }
    }

    private void TakeUpTo(long read)
    {
        if (read > _taken)
        {
            _lookahead?.Take((int)(read - _taken));
            _taken = read;
        }
    }

    /// <summary>A descriptor that is not for reading, as nohup leaves, is merely empty.</summary>
    private void NoteEnd(int error)
    {
        if (error == EIO || error == ESTALE)
        {
            _failure = new MiniVmmException($"Cannot read standard input: {Errno.Describe(error)}. The command did not get all of it.");
        }
    }
}
