using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Calls on sockets that the .NET runtime does not own.</summary>
internal static unsafe class Sockets
{
    public static Descriptor Duplicate(SafeHandle socket) => new(Errno.Check(fcntl((int)socket.DangerousGetHandle(), F_DUPFD_CLOEXEC, 0), "copy a socket"));

    public static void NeverBlock(Descriptor socket) => _ = fcntl(socket.Number, F_SETFL, O_NONBLOCK);

    /// <summary>Reads block until there is something. Writes block too, but give up after <paramref name="longestSend"/>.</summary>
    public static void BlockForAtMost(Descriptor socket, TimeSpan longestSend)
    {
        long* time = stackalloc long[] { longestSend.Ticks / TimeSpan.TicksPerSecond, longestSend.Ticks % TimeSpan.TicksPerSecond / TimeSpan.TicksPerMicrosecond };
        _ = fcntl(socket.Number, F_SETFL, 0);
        Errno.Check(setsockopt(socket.Number, SOL_SOCKET, SO_SNDTIMEO, time, 2 * sizeof(long)), "set a socket's timeout");
    }

    /// <summary>Ends a read that another thread is blocked in.</summary>
    public static void StopReceiving(Descriptor socket) => _ = shutdown(socket.Number, SHUT_RD);
}
