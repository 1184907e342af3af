using System.Runtime.InteropServices;
using Tmds.Linux;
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

    /// <summary>A doorbell that rings by itself, for a sleeper whom nobody else will wake.</summary>
    public static unsafe EventFd Periodic(int nanoseconds)
    {
        // A timer is read just as an eventfd is.
        var timer = new Descriptor(Errno.Check(Native.timerfd_create(Native.CLOCK_MONOTONIC, O_CLOEXEC), "create a timer"));
        timespec* setting = stackalloc timespec[] { new() { tv_nsec = nanoseconds }, new() { tv_nsec = nanoseconds } };
        Errno.Check(Native.timerfd_settime(timer.Number, 0, setting, null), "start a timer");
        return new EventFd(timer);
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
