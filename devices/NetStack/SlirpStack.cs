using System.Buffers.Binary;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using static MiniVmm.Devices.NetStack.LibSlirp;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>libslirp, which turns the connections that a guest makes into ordinary sockets of the host.</summary>
internal sealed unsafe class SlirpStack : IDisposable
{
    /// <summary>What libslirp answers when no timer of its own is running.</summary>
    private const uint NoTimer = 1000;

    /// <summary>The most that it takes. It still accepts a larger packet from the guest.</summary>
    private const int Mtu = 65520;

    private readonly GuestLink _link;
    private readonly WatchList _watched;
    private readonly GCHandle _self;
    private readonly SlirpCallbacks* _callbacks;
    private readonly void* _slirp;

    /// <exception cref="MiniVmmException">libslirp is missing.</exception>
    public SlirpStack(GuestLink link, WatchList watched)
    {
        if (!IsInstalled)
        {
            throw new MiniVmmException($"A network needs libslirp, which cannot be loaded here. {Remedy}");
        }

        _link = link;
        _watched = watched;
        _self = GCHandle.Alloc(this);
        _callbacks = (SlirpCallbacks*)NativeMemory.Alloc((nuint)sizeof(SlirpCallbacks));
        nint ignore = (nint)(delegate* unmanaged<void>)&Ignore;
        *_callbacks = new SlirpCallbacks
        {
            SendPacket = (nint)(delegate* unmanaged<byte*, nuint, nint, nint>)&SendPacket,
            ClockGetNs = (nint)(delegate* unmanaged<nint, long>)&ReadClock,
            GuestError = ignore,
            RegisterPollFd = ignore,
            UnregisterPollFd = ignore,
            Notify = ignore,
        };
        var config = new SlirpConfig
        {
            Version = 1,
            InEnabled = 1,
            Vnetwork = OnWire(Addresses.Network),
            Vnetmask = OnWire(Addresses.Netmask),
            Vhost = OnWire(Addresses.Gateway),
            VdhcpStart = OnWire(Addresses.Guest),
            Vnameserver = OnWire(Addresses.Resolver),
            IfMtu = Mtu,
            IfMru = Mtu,
        };
        _slirp = slirp_new(&config, _callbacks, GCHandle.ToIntPtr(_self));
    }

    /// <summary>While the link is busy, the host's sockets and the timers wait.</summary>
    public void Watch()
    {
        uint timeout = uint.MaxValue;
        slirp_pollfds_fill(_slirp, &timeout, &WatchSocket, GCHandle.ToIntPtr(_self));
        if (timeout < NoTimer && !_link.IsBusy)
        {
            _watched.WakeBy(Clock.Now + (timeout * Clock.Millisecond));
        }
    }

    public void Serve() => slirp_pollfds_poll(_slirp, 0, &EventsOf, GCHandle.ToIntPtr(_self));

    public void Take(ReadOnlySpan<byte> frame) => slirp_input(_slirp, frame, frame.Length);

    public void Dispose()
    {
        slirp_cleanup(_slirp);
        NativeMemory.Free(_callbacks);
        _self.Free();
    }

    private static uint OnWire(uint address) => BinaryPrimitives.ReverseEndianness(address);

    private static SlirpStack Of(nint opaque) => (SlirpStack)GCHandle.FromIntPtr(opaque).Target!;

    // The caller removes the arguments, so one function can stand for all that have nothing to do.
    [UnmanagedCallersOnly]
    private static void Ignore()
    {
    }

    [UnmanagedCallersOnly]
    private static long ReadClock(nint opaque) => Clock.Now;

    [UnmanagedCallersOnly]
    private static nint SendPacket(byte* frame, nuint length, nint opaque)
    {
        Of(opaque)._link.SendFrame(new ReadOnlySpan<byte>(frame, (int)length));
        return (nint)length;
    }

    [UnmanagedCallersOnly]
    private static int WatchSocket(int socket, SlirpPoll wanted, nint opaque)
    {
        SlirpStack stack = Of(opaque);
        int events = When(SlirpPoll.In, POLLIN) | When(SlirpPoll.Out, POLLOUT) | When(SlirpPoll.Pri, POLLPRI);
        return stack._link.IsBusy ? WatchList.Nowhere : stack._watched.Add(socket, events);

        int When(SlirpPoll theirs, int ours) => (wanted & theirs) != 0 ? ours : 0;
    }

    [UnmanagedCallersOnly]
    private static SlirpPoll EventsOf(int index, nint opaque)
    {
        short events = Of(opaque)._watched.EventsAt(index);
        return When(POLLIN, SlirpPoll.In) | When(POLLOUT, SlirpPoll.Out) | When(POLLPRI, SlirpPoll.Pri) | When(POLLERR, SlirpPoll.Err) | When(POLLHUP, SlirpPoll.Hup);

        SlirpPoll When(int ours, SlirpPoll theirs) => (events & ours) != 0 ? theirs : 0;
    }
}
