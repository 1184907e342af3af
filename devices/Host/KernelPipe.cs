using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Both ends of a pipe.</summary>
internal sealed unsafe class KernelPipe : IDisposable
{
    /// <param name="blocks">Whether reads and writes wait. That holds for these two ends, and not for one that is opened by its path.</param>
    public KernelPipe(bool blocks)
    {
        int* ends = stackalloc int[2];
        Errno.Check(pipe2(ends, blocks ? O_CLOEXEC : O_CLOEXEC | O_NONBLOCK), "create a pipe");
        Reader = new Descriptor(ends[0]);
        Writer = new Descriptor(ends[1]);
    }

    public Descriptor Reader { get; }

    public Descriptor Writer { get; }

    /// <summary>Makes it hold one page, which is the least.</summary>
    public void Shrink() => Errno.Check(fcntl(Writer.Number, F_SETPIPE_SZ, Mapping.PageSize), "size a pipe");

    public void Dispose()
    {
        Reader.Dispose();
        Writer.Dispose();
    }
}
