using System.Buffers.Binary;
using System.Net;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>A <c>sockaddr_in6</c>, or a <c>sockaddr_in</c> with zeros after it.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 4)]
internal readonly record struct PeerAddress(ushort Family, ushort PortOnWire, uint Ipv4OnWire, ulong Ipv6High, ulong Ipv6Low, uint Scope)
{
    private const ulong Ipv6LoopbackLow = 1UL << 56;

    public int Port => BinaryPrimitives.ReverseEndianness(PortOnWire);

    /// <summary>Null for an address of IPv6.</summary>
    public uint? Ipv4 => Family == AF_INET ? BinaryPrimitives.ReverseEndianness(Ipv4OnWire) : null;

    public bool IsLoopback => Ipv4 is { } address ? Addresses.IsLoopback(address) : Ipv6High == 0 && Ipv6Low == Ipv6LoopbackLow;

    public static PeerAddress Of(IPEndPoint place)
    {
        PeerAddress address = default;
        SocketAddress native = place.Serialize();
        native.Buffer.Span[..native.Size].CopyTo(MemoryMarshal.AsBytes(new Span<PeerAddress>(ref address)));
        return address;
    }
}

/// <summary>A socket of a published port, or of one of its clients. No call blocks, and those that count bytes negate an error's number.</summary>
internal sealed unsafe class HostSocket(int number) : Descriptor(number)
{
    private const int LongestListenQueue = 4096;
    private const int TcpNoDelay = 1, TcpNotSentLowWater = 25, Ipv6Only = 26;
    private const int AttachFilter = 26, DetachFilter = 27;

    public int Port
    {
        get
        {
            PeerAddress address = default;
            socklen_t length = sizeof(PeerAddress);
            Errno.Check(getsockname(Number, (sockaddr*)&address, &length), "read a socket's port");
            return address.Port;
        }
    }

    /// <summary>A TCP socket is bound, and refuses clients. Null leaves the reason in <paramref name="error"/>.</summary>
    public static HostSocket? TryBind(IPEndPoint place, bool udp, out int error)
    {
        var address = PeerAddress.Of(place);
        var made = new HostSocket(socket(address.Family, (udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
        if (made.IsInvalid || !made.TryTake(address, udp))
        {
            error = Errno.Last;
            made.Dispose();
            return null;
        }

        error = 0;
        return made;
    }

    /// <summary>The connections that an earlier listener left behind must not count as users of the port.</summary>
    public bool TryListen()
    {
        Set(SOL_SOCKET, SO_REUSEADDR, 1);
        return listen(Number, LongestListenQueue) == 0;
    }

    /// <summary>The socket keeps its port, provided that it was bound by number. Without SO_REUSEADDR, it shares it with nobody.</summary>
    public void StopListening()
    {
        Set(SOL_SOCKET, SO_REUSEADDR, 0);
        _ = shutdown(Number, SHUT_RD);
    }

    /// <summary>Null leaves the reason in <see cref="Errno.Last"/>.</summary>
    public HostSocket? TryAccept(out PeerAddress peer)
    {
        PeerAddress address = default;
        socklen_t length = sizeof(PeerAddress);
        int accepted = accept4(Number, (sockaddr*)&address, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
        peer = address;
        if (accepted < 0)
        {
            return null;
        }

        // The server's own socket has already decided how long to gather bytes.
        var client = new HostSocket(accepted);
        client.Set(IPPROTO_TCP, TcpNoDelay, 1);
        client.Set(SOL_SOCKET, SO_OOBINLINE, 1);
        return client;
    }

    /// <summary>Whether closing it, as the end of this process does too, gives the peer a reset in place of an end of file.</summary>
    public void ResetOnClose(bool resets)
    {
        int* linger = stackalloc int[] { resets ? 1 : 0, 0 };
        _ = setsockopt(Number, SOL_SOCKET, SO_LINGER, linger, 2 * sizeof(int));
    }

    public void LimitUnsent(int bytes) => Set(IPPROTO_TCP, TcpNotSentLowWater, bytes);

    public void EndSending() => _ = shutdown(Number, SHUT_WR);

    public int Send(ReadOnlySpan<byte> bytes)
    {
        fixed (byte* start = bytes)
        {
            return Errno.Negated(sendto(Number, start, bytes.Length, MSG_NOSIGNAL, null, 0));
        }
    }

    public void SendTo(ReadOnlySpan<byte> datagram, PeerAddress peer)
    {
        fixed (byte* start = datagram)
        {
            _ = sendto(Number, start, datagram.Length, 0, (sockaddr*)&peer, sizeof(PeerAddress));
        }
    }

    /// <summary>The count is the datagram's own, even if the buffer is shorter.</summary>
    public int ReceiveFrom(Span<byte> buffer, out PeerAddress peer)
    {
        PeerAddress address = default;
        socklen_t length = sizeof(PeerAddress);
        fixed (byte* start = buffer)
        {
            int count = Errno.Negated(recvfrom(Number, start, buffer.Length, MSG_TRUNC, (sockaddr*)&address, &length));
            peer = address;
            return count;
        }
    }

    private bool TryTake(PeerAddress address, bool udp)
    {
        if (address.Family == AF_INET6)
        {
            Set(IPPROTO_IPV6, Ipv6Only, 1);
        }

        Set(SOL_SOCKET, SO_REUSEADDR, udp ? 0 : 1);
        return bind(Number, (sockaddr*)&address, sizeof(PeerAddress)) == 0 && (udp || TryReserve());
    }

    /// <summary>
    /// Until somebody has listened at a port, Linux lets every socket with SO_REUSEADDR bind it. So this one listens for a moment,
    /// behind a filter that lets no client in.
    /// </summary>
    private bool TryReserve()
    {
        const ulong ReturnNothing = 0x06;
        ulong instruction = ReturnNothing;
        nint* program = stackalloc nint[] { 1, (nint)(&instruction) };
        _ = setsockopt(Number, SOL_SOCKET, AttachFilter, program, 2 * sizeof(nint));
        if (!TryListen())
        {
            return false;
        }

        StopListening();
        Set(SOL_SOCKET, DetachFilter, 0);
        return true;
    }

    private void Set(int level, int option, int value) => _ = setsockopt(Number, level, option, &value, sizeof(int));
}
