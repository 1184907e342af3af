using System.Runtime.InteropServices;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>An owned file descriptor. Whoever uses <see cref="Number"/> must finish before it is disposed.</summary>
internal unsafe class Descriptor : SafeHandle
{
    public Descriptor(int number)
        : base(invalidHandleValue: -1, ownsHandle: true) => SetHandle(number);

    public int Number => (int)handle;

    public override bool IsInvalid => handle < 0;

    /// <summary>Opens a path, close-on-exec. Null leaves the reason in <see cref="Errno.Last"/>.</summary>
    public static Descriptor? TryOpen(string path, int flags, ushort mode = 0b110_000_000)
    {
        fixed (byte* name = CString(path))
        {
            int number = open(name, flags | O_CLOEXEC, mode);
            return number < 0 ? null : new Descriptor(number);
        }
    }

    public static (Descriptor, Descriptor) SocketPair()
    {
        int* ends = stackalloc int[2];
        Errno.Check(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends), "create a socket pair");
        return (new Descriptor(ends[0]), new Descriptor(ends[1]));
    }

    /// <summary>A nameless file in RAM.</summary>
    public static Descriptor MemoryFile(string label, long size)
    {
        fixed (byte* name = CString(label))
        {
            var file = new Descriptor(Errno.Check(memfd_create(name, (uint)MFD_CLOEXEC), "create a file in memory"));
            Errno.Check(ftruncate(file.Number, size), $"size a file in memory to {Sizes.Format(size)}");
            return file;
        }
    }

    /// <summary>
    /// The smallest io_uring, to learn whether the host allows one. Null, with the error number set, if not.
    /// </summary>
    public static Descriptor? TryCreateIoUring()
    {
        io_uring_params parameters = default;
        return io_uring_setup(1, &parameters) is >= 0 and int number ? new Descriptor(number) : null;
    }

    /// <summary>Asks without opening the file. False sets the error number.</summary>
    public static bool MayWrite(string path)
    {
        fixed (byte* name = CString(path))
        {
            return access(name, W_OK) == 0;
        }
    }

    public static byte[] CString(string text) => ByteText.Encode(text + '\0');

    /// <summary>Opens the same file afresh, even if it has no name. Null as for <see cref="TryOpen"/>.</summary>
    public Descriptor? TryReopen(int flags) => TryOpen($"/proc/self/fd/{Number}", flags);

    public stat Status()
    {
        stat status;
        Errno.Check(fstat(Number, &status), "read a file's status");
        return status;
    }

    public bool IsSameFileAs(Descriptor other)
    {
        stat ours = Status();
        stat theirs = other.Status();
        return ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
    }

    /// <summary>One read, repeated only if interrupted. Returns the count, or the negated error number.</summary>
    public int Read(Span<byte> buffer)
    {
        fixed (byte* start = buffer)
        {
            int result;
            while ((result = Errno.Negated(read(Number, start, buffer.Length))) == -EINTR)
            {
            }
            return result;
        }
    }

    /// <summary>One write, repeated only if interrupted. Returns the count, or the negated error number.</summary>
    public int Write(ReadOnlySpan<byte> buffer)
    {
        fixed (byte* start = buffer)
        {
            int result;
            while ((result = Errno.Negated(write(Number, start, buffer.Length))) == -EINTR)
            {
            }
            return result;
        }
    }

    /// <summary>
    /// Writes it all, also where whoever shares the descriptor has made it non-blocking. Returns 0, or the error
    /// number.
    /// </summary>
    public int WriteAll(ReadOnlySpan<byte> buffer)
    {
        while (!buffer.IsEmpty)
        {
            int count = Write(buffer);
            if (count == -EAGAIN)
            {
                WaitWritable();
            }
            else if (count < 0)
            {
                return -count;
            }
            buffer = buffer[Math.Max(count, 0)..];
        }
        return 0;
    }

    /// <summary>Blocks until this descriptor is readable. False if the time ran out, or a signal came first.</summary>
    public bool WaitReadable(int milliseconds = -1) => Wait(POLLIN, milliseconds);

    public bool WaitWritable() => Wait(POLLOUT, milliseconds: -1);

    protected override bool ReleaseHandle() => close(Number) == 0;

    private bool Wait(short events, int milliseconds)
    {
        var watched = new pollfd { fd = Number, events = events };
        return poll(&watched, 1, milliseconds) > 0;
    }
}
