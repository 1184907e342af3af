using System.Net.Sockets;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;

namespace MiniVmm.Links;

/// <summary>One guest's seat on one link, and the port that carries its frames.</summary>
internal sealed class Membership : IDisposable
{
    private const int SeatCount = LinkAddress.LastSeat - LinkAddress.FirstSeat + 1;

    private readonly LinkFolder _link;
    private readonly Socket _listener;
    private readonly LinkPort _port;

    /// <summary>Call it before the process is confined. It borrows the links.</summary>
    /// <param name="link">The one to join.</param>
    /// <param name="name">The guest's. Null takes the one that <c>list</c> shows for such a run.</param>
    /// <param name="all">All the guest's links, in which it looks names up.</param>
    /// <param name="hasOtherResolver">Whether the guest can also ask the host's network for names.</param>
    public Membership(LinkFolder link, string? name, IReadOnlyList<LinkFolder> all, bool hasOtherResolver)
    {
        _link = link;
        using Descriptor locked = link.Lock();
        name ??= Enumerable.Range(1, SeatCount).Select(NameOfRun).First(each => !IsInUse(each));
        if (IsInUse(name))
        {
            throw new MiniVmmException($"The link '{link.Name}' has a guest named '{name}' already. Choose another name, or end that one: minivmm stop {name}");
        }
        Address = link.AddressOf(link.Table.Find(name) ?? FindSeat(name));
        _listener = PrivateSocket.Listen(link.SocketOf(Address.Seat));
        link.Table.Give(Address.Seat, name);

        using var sockets = new Disposables();
        List<(byte, SafeHandle)> earlier = [];
        foreach (byte seat in LinkTable.Seats.Where(seat => seat != Address.Seat && link.Table.StateOf(seat) == SeatState.Joined))
        {
            if (link.TryConnect(seat) is { } socket)
            {
                earlier.Add((seat, sockets.Add(socket).SafeHandle));
            }
        }
        (Card, Socket farCard) = SocketPair.Create();
        var resolver = new LinkResolver(link.AddressOf(LinkAddress.ResolverSeat), [.. all.Select(each => each.Table)], !hasOtherResolver);
        _port = new LinkPort(link.Table, Address.Seat, resolver, sockets.Add(farCard).SafeHandle, _listener.SafeHandle, earlier);
    }

    public string LinkName => _link.Name;

    public LinkAddress Address { get; }

    /// <summary>For the device, or for the relay that leads to it.</summary>
    public Socket Card { get; }

    /// <summary>Has the link and its faults wait for this guest to be started again.</summary>
    public bool WillReturn { get; set; }

    public void Dispose()
    {
        _port.Dispose();
        Card.Dispose();

        // While the listener is open no other guest can take the seat.
        _link.Table.SetState(Address.Seat, WillReturn ? SeatState.Cut : SeatState.Left);
        _listener.Dispose();
    }

    private static string NameOfRun(int number) => $"run-{Environment.ProcessId}{(number == 1 ? "" : $"-{number}")}";

    private bool IsInUse(string name)
    {
        using Socket? alive = _link.Table.Find(name) is { } seat ? _link.TryConnect(seat) : null;
        return alive is not null;
    }

    /// <summary>The seat of a guest that has left is given away only when no other is free.</summary>
    private byte FindSeat(string name)
    {
        int favourite = LinkFolder.FavouriteOf(name, SeatCount);
        byte[] seats = [.. LinkTable.Seats.Skip(favourite), .. LinkTable.Seats.Take(favourite)];
        byte seat = Array.Find(seats, each => _link.Table.StateOf(each) == SeatState.Free);
        seat = seat != 0 ? seat : Array.Find(seats, each => _link.StateOf(each) == SeatState.Left);
        if (seat == 0)
        {
            throw new MiniVmmException($"The link '{_link.Name}' has {SeatCount} guests, which is the most. Stop one, or use another link.");
        }
        LinkFaults faults = _link.Table.Faults;
        faults.Sides[seat] = 0;
        _link.Table.SetFaults(faults);
        return seat;
    }
}
