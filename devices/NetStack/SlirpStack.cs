using System.Buffers.Binary;
using System.Net;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using Tmds.Linux;
using static MiniVmm.Devices.NetStack.LibSlirp;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>The far end of a guest's link: libslirp, which turns its packets into ordinary sockets of the host. One thread does all of it.</summary>
internal sealed unsafe class SlirpStack : IDisposable
{
    /// <summary>What libslirp answers when no timer of its own is running.</summary>
    private const uint NoTimer = 1000;

    /// <summary>With this much on its way to the guest, no more is read from the host's sockets.</summary>
    private const int Backlog = 8 * NetLimits.LargestFrame;

    private const int LongestListenQueue = 4096;

    private readonly Descriptor _link;
    private readonly LoopbackFence _fence;
    private readonly FrameInbox _inbox = new();
    private readonly FrameOutbox _outbox = new(largestFrames: 64);
    private readonly List<pollfd> _watched = [];
    private readonly GCHandle _self;
    private readonly SlirpCallbacks* _callbacks;
    private readonly void* _slirp;
    private bool _guestIsUp;

    /// <exception cref="MiniVmmException">libslirp is missing, or a port cannot be had.</exception>
    public SlirpStack(Descriptor link, StackSettings settings)
    {
        if (!IsInstalled)
        {
            throw new MiniVmmException($"A network needs libslirp, which cannot be loaded here. {Remedy}");
        }

        (_link, _fence, _guestIsUp) = (link, new LoopbackFence(settings, TimeProvider.System), !settings.GuestSpeaksFirst);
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
            IfMtu = NetLimits.Mtu,
            IfMru = NetLimits.Mtu,
        };
        _slirp = slirp_new(&config, _callbacks, GCHandle.ToIntPtr(_self));
        try
        {
            HostPorts = [.. settings.Forwards.Select(Publish)];
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>The port that each of the forwards got.</summary>
    public int[] HostPorts { get; }

    /// <summary>Returns when the link ends. It never blocks on the link, so the device may.</summary>
    public void Run()
    {
        Sockets.NeverBlock(_link);
        while (true)
        {
            bool watchesHost = _guestIsUp && _outbox.Unsent < Backlog;
            uint timeout = ListSockets();
            Span<pollfd> watched = CollectionsMarshal.AsSpan(_watched);
            fixed (pollfd* first = watched)
            {
                _ = poll(first, (uint)(watchesHost ? watched.Length : 1), !watchesHost || timeout >= NoTimer ? -1 : (int)timeout);
            }

            // This comes first, since it is also where libslirp reads the time.
            slirp_pollfds_poll(_slirp, 0, &EventsOf, GCHandle.ToIntPtr(_self));
            if ((watched[0].revents & ~POLLOUT) != 0 && !TakeFrames())
            {
                return;
            }

            _outbox.Send(_link);
        }
    }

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
        Of(opaque).SendToGuest(new ReadOnlySpan<byte>(frame, (int)length));
        return (nint)length;
    }

    [UnmanagedCallersOnly]
    private static int Watch(int socket, SlirpPoll wanted, nint opaque)
    {
        List<pollfd> watched = Of(opaque)._watched;
        int events = When(SlirpPoll.In, POLLIN) | When(SlirpPoll.Out, POLLOUT) | When(SlirpPoll.Pri, POLLPRI);
        watched.Add(new pollfd { fd = socket, events = (short)events });
        return watched.Count - 1;

        int When(SlirpPoll theirs, int ours) => (wanted & theirs) != 0 ? ours : 0;
    }

    [UnmanagedCallersOnly]
    private static SlirpPoll EventsOf(int index, nint opaque)
    {
        short events = Of(opaque)._watched[index].revents;
        return When(POLLIN, SlirpPoll.In) | When(POLLOUT, SlirpPoll.Out) | When(POLLPRI, SlirpPoll.Pri) | When(POLLERR, SlirpPoll.Err) | When(POLLHUP, SlirpPoll.Hup);

        SlirpPoll When(int ours, SlirpPoll theirs) => (events & ours) != 0 ? theirs : 0;
    }

    /// <summary>The link, and then libslirp's. Returns the milliseconds until its next timer.</summary>
    private uint ListSockets()
    {
        uint timeout = uint.MaxValue;
        _watched.Clear();
        _watched.Add(new pollfd { fd = _link.Number, events = (short)(_outbox.Unsent > 0 ? POLLIN + POLLOUT : POLLIN) });
        slirp_pollfds_fill(_slirp, &timeout, &Watch, GCHandle.ToIntPtr(_self));
        return timeout;
    }

    private int Publish(Forward forward)
    {
        ListSockets();
        int[] before = [.. _watched.Select(each => each.fd)];
        if (slirp_add_hostfwd(_slirp, forward.Udp ? 1 : 0, OnWire(forward.HostAddress), forward.HostPort, OnWire(Addresses.Guest), forward.GuestPort) < 0)
        {
            int error = Errno.Last;
            throw Errno.Failure(
                $"publish the guest's port {forward.GuestPort} at {new IPEndPoint(OnWire(forward.HostAddress), forward.HostPort)}{(forward.Udp ? "/udp" : "")}",
                error == EADDRNOTAVAIL ? "Give one of this host's own addresses, or 0.0.0.0 for all."
                : error == EACCES ? "Only root gets a port below 1024: choose a higher one, or 0 for a free one."
                : "Choose another port, or 0 for a free one.");
        }

        // libslirp does not say which socket it made, and lets only one client wait at it.
        ListSockets();
        int socket = _watched.Select(each => each.fd).Except(before).Single();
        _ = forward.Udp ? 0 : listen(socket, LongestListenQueue);
        return Sockets.PortOf(socket);
    }

    private bool TakeFrames()
    {
        Span<byte> refusal = stackalloc byte[LoopbackFence.LongestRefusal];
        bool isOpen = _inbox.Fill(_link);
        while (_inbox.TryTake(out Span<byte> frame))
        {
            _guestIsUp = true;
            if (_fence.Allows(frame))
            {
                slirp_input(_slirp, frame, frame.Length);
            }
            else if (LoopbackFence.WriteRefusal(frame, refusal) is > 0 and int length)
            {
                SendToGuest(refusal[..length]);
            }
        }

        return isOpen;
    }

    private void SendToGuest(ReadOnlySpan<byte> frame)
    {
        if (_outbox.HasRoom && frame.Length <= NetLimits.LargestFrame)
        {
            _fence.Observe(frame);
            frame.CopyTo(_outbox.Reserve(frame.Length));
            _outbox.Add(frame.Length);
        }
    }
}
