using System.Net.Sockets;

namespace MiniVmm.Devices.Host;

/// <summary>Two joined sockets that can be awaited: what carries a machine's console, and its channel.</summary>
internal static class SocketPair
{
    public static (Socket Near, Socket Far) Create()
    {
        (Descriptor near, Descriptor far) = Descriptor.SocketPair();
        return (Adopt(near), Adopt(far));
    }

    private static Socket Adopt(Descriptor end)
    {
        var handle = new SafeSocketHandle(end.Number, ownsHandle: true);
        end.SetHandleAsInvalid();
        return new Socket(handle);
    }
}
