using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// One of the process's three streams, unbuffered. <see cref="Console"/> will not do: it hides a broken pipe,
/// edits lines itself, and writes its own codes to the terminal.
/// </summary>
internal sealed class ProcessStream(int number, string name) : SequentialStream
{
    public static ProcessStream Input { get; } = new(STDIN_FILENO, "standard input");

    public static ProcessStream Output { get; } = new(STDOUT_FILENO, "standard output");

    public static ProcessStream Error { get; } = new(STDERR_FILENO, "standard error");

    // A stream that the caller closed may have been taken by the runtime, before Main. What is inherited is never close-on-exec.
    public Descriptor Descriptor { get; } =
        fcntl(number, F_GETFD) == 0 ? new(number) : Descriptor.TryOpen("/dev/null", O_RDWR) ?? new(-1);

    public Terminal Terminal => new(Descriptor.Number);

    public override bool CanRead => number == STDIN_FILENO;

    public override bool CanWrite => !CanRead;

    /// <summary>Puts /dev/null where the caller closed a stream. Otherwise the next file opened, such as a disk image, would become it.</summary>
    public static void FillClosedStreams()
    {
        while (Descriptor.TryOpen("/dev/null", O_RDWR) is { } filler)
        {
            if (filler.Number > STDERR_FILENO)
            {
                filler.Dispose();
                return;
            }

            filler.SetHandleAsInvalid();
        }
    }

    /// <summary>Input that cannot be read, such as a closed descriptor or a terminal that hung up, has ended.</summary>
    public override int Read(Span<byte> buffer)
    {
        // Whoever shares the descriptor may have made it non-blocking.
        int count;
        while ((count = Descriptor.Read(buffer)) == -EAGAIN)
        {
            Descriptor.WaitReadable();
        }

        return Math.Max(count, 0);
    }

    /// <exception cref="IOException">The reader has gone, which is no fault.</exception>
    /// <exception cref="MiniVmmException">Output is being lost, as on a full disk.</exception>
    public override void Write(ReadOnlySpan<byte> buffer)
    {
        if (Descriptor.WriteAll(buffer) is not 0 and int error)
        {
            string message = $"Cannot write to {name}: {Errno.Describe(error)}.";
            throw error == EPIPE ? new IOException(message) : new MiniVmmException(message);
        }
    }

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    // Neither can be cancelled, so whoever must not wait for ever abandons the task.
    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
        new(Task.Run(() => Read(buffer.Span), cancellationToken));

    public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) =>
        new(Task.Run(() => Write(buffer.Span), cancellationToken));

    public override Task FlushAsync(CancellationToken cancellationToken) => Task.CompletedTask;
}
