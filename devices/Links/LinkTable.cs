using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Links;

internal enum SeatState : byte
{
    Free,
    Joined,

    /// <summary>Its guest has had its power cut, and may come back.</summary>
    Cut,

    /// <summary>Its guest has ended. One of the same name gets it again.</summary>
    Left,
}

/// <summary>For each seat, the side of a partition that it is on. Zero is none, and reaches all.</summary>
[InlineArray(256)]
internal struct Sides
{
    private byte _first;
}

/// <summary>What is wrong with a link. The default is nothing.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LinkFaults
{
    /// <summary>Each way, in nanoseconds.</summary>
    public long Delay;

    /// <summary>The chance that a frame is lost.</summary>
    public double Loss;

    public int Seed;

    /// <summary>Moves whenever the loss is set, so that each such order begins the same choices anew.</summary>
    public uint LossRound;

    public Sides Sides;

    public readonly bool Parts(byte one, byte other) => Sides[one] != Sides[other] && Sides[one] != 0 && Sides[other] != 0;
}

/// <summary>
/// A file that every process on a link has mapped: who sits where, and the faults. So a fault is in force as soon as it
/// is written, with nobody to tell. Writers take turns by a lock of their own, and readers take none.
/// </summary>
internal sealed unsafe class LinkTable : IDisposable
{
    /// <summary>Covers this file and what crosses the link's sockets.</summary>
    public const uint ThisVersion = 1;

    public const int LongestName = 63;

    private const int SeatBytes = 1 + LongestName + 1;
    private const int SeatsStart = Mapping.PageSize;
    private const int Bytes = SeatsStart + (256 * SeatBytes);

    private readonly Mapping _memory;
    private readonly Header* _header;

    /// <summary>It keeps nothing of the descriptor. An empty file becomes a table of version zero.</summary>
    public LinkTable(Descriptor file)
    {
        if (file.Status().st_size < Bytes)
        {
            Errno.Check(Tmds.Linux.LibC.fallocate(file.Number, 0, 0, Bytes), "make room for a link's table");
        }
        _memory = Mapping.Shared(file, Bytes);
        _header = (Header*)_memory.Start;
    }

    public static IEnumerable<byte> Seats =>
        Enumerable.Range(LinkAddress.FirstSeat, LinkAddress.LastSeat - LinkAddress.FirstSeat + 1).Select(seat => (byte)seat);

    public uint Version => _header->Version;

    public byte Subnet => _header->Subnet;

    public ref readonly LinkFaults Faults => ref *FaultsOf(Volatile.Read(ref _header->Changes));

    public void Begin(byte subnet)
    {
        _header->Subnet = subnet;
        _header->Version = ThisVersion;
    }

    /// <summary>They are written beside those in force, and then take their place at once.</summary>
    public void SetFaults(in LinkFaults faults)
    {
        *FaultsOf(_header->Changes + 1) = faults;
        Interlocked.Increment(ref _header->Changes);
    }

    public SeatState StateOf(byte seat) => (SeatState)Volatile.Read(ref Seat(seat)[0]);

    public void SetState(byte seat, SeatState state) => Volatile.Write(ref Seat(seat)[0], (byte)state);

    public string NameOf(byte seat) => Encoding.ASCII.GetString(NameBytesOf(seat));

    public void Give(byte seat, string name)
    {
        SetState(seat, SeatState.Free);
        Seat(seat).Clear();
        Encoding.ASCII.GetBytes(name, Seat(seat).Slice(1, LongestName));
        SetState(seat, SeatState.Joined);
    }

    /// <summary>As host names are, these are the same in either case.</summary>
    public byte? Find(ReadOnlySpan<byte> name)
    {
        for (byte seat = LinkAddress.FirstSeat; seat <= LinkAddress.LastSeat; seat++)
        {
            if (StateOf(seat) != SeatState.Free && Ascii.EqualsIgnoreCase(NameBytesOf(seat), name))
            {
                return seat;
            }
        }
        return null;
    }

    public byte? Find(string name) => Find(Encoding.UTF8.GetBytes(name));

    public void Dispose() => _memory.Dispose();

    private LinkFaults* FaultsOf(uint changes) => changes % 2 == 0 ? &_header->Even : &_header->Odd;

    private Span<byte> Seat(byte seat) => _memory.Slice(SeatsStart + (seat * SeatBytes), SeatBytes);

    private ReadOnlySpan<byte> NameBytesOf(byte seat) => Seat(seat)[1..].TrimEnd((byte)0);

    [StructLayout(LayoutKind.Sequential)]
    private struct Header
    {
        public uint Version;
        public uint Changes;
        public byte Subnet;
        public LinkFaults Even;
        public LinkFaults Odd;
    }
}
