using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>A doorbell: a kernel counter that is readable while it is not zero. It never blocks.</summary>
internal sealed class EventFd : Descriptor
{
    public EventFd()
        : base(Errno.Check(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "create an eventfd"))
    {
    }

    /// <summary>Takes over a doorbell that another process sent.</summary>
    public EventFd(Descriptor sent)
        : base(sent.Number)
    {
        sent.SetHandleAsInvalid();
        _ = fcntl(Number, F_SETFL, O_NONBLOCK);
    }

    public void Ring()
    {
        long once = 1;
        Write(MemoryMarshal.AsBytes(new ReadOnlySpan<long>(in once)));
    }

    /// <summary>Silences the doorbell, and returns how often it had rung.</summary>
    public long Clear()
    {
        long rings = 0;
        Read(MemoryMarshal.AsBytes(new Span<long>(ref rings)));
        return rings;
    }
}
