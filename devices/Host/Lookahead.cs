using System.Runtime.InteropServices;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Input that can be looked at without taking it from whoever reads the descriptor next.</summary>
internal abstract unsafe partial class Lookahead(Descriptor source) : IDisposable
{
    private const string Libc = "libc";

    protected Descriptor Source => source;

    /// <summary>Borrows the descriptor. Null for a kind that cannot be looked into, such as a terminal.</summary>
    public static Lookahead? TryOpen(Descriptor source)
    {
        mode_t kind = source.Status().st_mode & S_IFMT;
        if (kind == S_IFIFO)
        {
            return new OfPipe(source);
        }

        if (kind == S_IFSOCK)
        {
            return IsStream(source) ? new OfSocket(source) : null;
        }

        return (kind == S_IFREG || kind == S_IFBLK) && lseek(source.Number, 0, SEEK_CUR) >= 0 ? new OfFile(source) : null;
    }

    /// <summary>Copies what follows the first <paramref name="skipped"/> bytes, without waiting.</summary>
    /// <returns>The count or the negated error number. With nothing skipped, 0 is the end, and -EAGAIN means to wait.</returns>
    public abstract int Peek(int skipped, Span<byte> buffer);

    /// <summary>Takes bytes that were peeked at.</summary>
    public abstract void Take(int count);

    public virtual void Dispose()
    {
    }

    private static bool IsStream(Descriptor socket)
    {
        int type = 0;
        socklen_t length = sizeof(int);
        return getsockopt(socket.Number, SOL_SOCKET, SO_TYPE, &type, &length) == 0 && type == SOCK_STREAM;
    }

    [LibraryImport(Libc, EntryPoint = "tee", SetLastError = true)]
    private static partial nint Tee(int from, int to, nint length, uint flags);

    [LibraryImport(Libc, EntryPoint = "splice", SetLastError = true)]
    private static partial nint Splice(int from, long* fromOffset, int to, long* toOffset, nint length, uint flags);

    private sealed class OfFile(Descriptor file) : Lookahead(file)
    {
        public override int Peek(int skipped, Span<byte> buffer)
        {
            fixed (byte* start = buffer)
            {
                long position = lseek(Source.Number, 0, SEEK_CUR);
                return Errno.Negated(pread(Source.Number, start, buffer.Length, position + skipped));
            }
        }

        public override void Take(int count) => lseek(Source.Number, count, SEEK_CUR);
    }

    /// <summary>tee(2) puts a second reference to a pipe's pages into another pipe, so nothing is copied twice.</summary>
    private sealed class OfPipe : Lookahead
    {
        private const uint NoWait = 2;
        private const int SetPipeSize = 1031;

        /// <summary>The most that a user may ask for, unless the host says otherwise.</summary>
        private const int BulkPipeSize = 1 << 20;

        /// <summary>A command that has read this much is taken to want all the rest.</summary>
        private const long BulkBytes = 128 << 10;

        private readonly Descriptor _drain;
        private readonly Descriptor _copyOut;
        private readonly Descriptor _copyIn;
        private long _taken;

        public OfPipe(Descriptor pipe)
            : base(pipe)
        {
            _drain = Descriptor.TryOpen("/dev/null", O_WRONLY) ?? throw Errno.Failure("open /dev/null");
            int* ends = stackalloc int[2];
            Errno.Check(pipe2(ends, O_CLOEXEC), "create a pipe");
            _copyOut = new Descriptor(ends[0]);
            _copyIn = new Descriptor(ends[1]);
        }

        public override int Peek(int skipped, Span<byte> buffer)
        {
            int copied = Errno.Negated(Tee(Source.Number, _copyIn.Number, skipped + buffer.Length, NoWait));
            if (copied <= 0)
            {
                return copied;
            }

            Discard(_copyOut, Math.Min(skipped, copied));
            return copied > skipped ? _copyOut.Read(buffer) : 0;
        }

        public override void Take(int count)
        {
            Discard(Source, count);

            // All that is on its way to the guest stays in the pipe, whose size is thus the window.
            if (_taken < BulkBytes && _taken + count >= BulkBytes)
            {
                _ = fcntl(Source.Number, SetPipeSize, BulkPipeSize);
                _ = fcntl(_copyIn.Number, SetPipeSize, BulkPipeSize);
            }

            _taken += count;
        }

        public override void Dispose()
        {
            _drain.Dispose();
            _copyOut.Dispose();
            _copyIn.Dispose();
            base.Dispose();
        }

        /// <summary>It gives up if another reader of the pipe was quicker.</summary>
        private void Discard(Descriptor pipe, int count)
        {
            while (count > 0 && Splice(pipe.Number, null, _drain.Number, null, count, NoWait) is > 0 and var moved)
            {
                count -= (int)moved;
            }
        }
    }

    private sealed class OfSocket(Descriptor socket) : Lookahead(socket)
    {
        private byte[] _seen = [];

        public override int Peek(int skipped, Span<byte> buffer)
        {
            int count = Receive(skipped + buffer.Length, MSG_PEEK);
            if (count <= skipped)
            {
                return Math.Min(count, 0);
            }

            _seen.AsSpan(skipped..count).CopyTo(buffer);
            return count - skipped;
        }

        public override void Take(int count)
        {
            while (count > 0 && Receive(count, flags: 0) is > 0 and int taken)
            {
                count -= taken;
            }
        }

        private int Receive(int length, int flags)
        {
            if (_seen.Length < length)
            {
                _seen = new byte[2 * length];
            }

            fixed (byte* start = _seen)
            {
                return Errno.Negated(recv(Source.Number, start, length, flags | MSG_DONTWAIT));
            }
        }
    }
}
