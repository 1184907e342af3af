using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.Links;
using MiniVmm.Devices.Net;
using MiniVmm.Links;

namespace MiniVmm.UnitTests.Links;

/// <summary>A real port on a link. The test is its guest's card.</summary>
internal sealed class FakeNode : IDisposable
{
    private const int PatienceMilliseconds = 60_000;

    private readonly NetworkStream _card;

    public FakeNode(string usersFolder, string link, string? name, bool hasNetwork = false)
    {
        Links = new HostLinks([link], name, hasNetwork, usersFolder);
        _card = new NetworkStream(Links.Cards[0]) { ReadTimeout = PatienceMilliseconds, WriteTimeout = PatienceMilliseconds };
        Address = Links.Devices.Single().Address;
    }

    public HostLinks Links { get; }

    public LinkAddress Address { get; }

    public static byte[] MacOf(LinkAddress address)
    {
        var mac = new byte[6];
        address.WriteMac(mac);
        return mac;
    }

    public void SendFrame(byte[] frame, UnfinishedChecksum checksum = default)
    {
        var prefix = new FramePrefix((uint)frame.Length, checksum);
        _card.Write([.. MemoryMarshal.AsBytes(new ReadOnlySpan<FramePrefix>(in prefix)), .. frame]);
    }

    /// <summary>To all, with no <paramref name="other"/>.</summary>
    public void Send(FakeNode? other, string text) =>
        SendFrame([.. other is null ? [255, 255, 255, 255, 255, 255] : MacOf(other.Address), .. MacOf(Address), 0x88, 0xB5, .. Encoding.Latin1.GetBytes(text)]);

    public byte[] ReceiveFrame()
    {
        var prefix = new byte[FramePrefix.Size];
        _card.ReadExactly(prefix);
        var frame = new byte[MemoryMarshal.Read<FramePrefix>(prefix).Length];
        _card.ReadExactly(frame);
        return frame;
    }

    public string Receive() => Encoding.Latin1.GetString(ReceiveFrame().AsSpan(NetLimits.EthernetHeader));

    /// <summary>Returns once its port has dealt with all that was sent before: the resolver's answer comes after that.</summary>
    public void AwaitPort()
    {
        var resolver = Address with { Seat = LinkAddress.ResolverSeat };
        SendFrame([.. MacOf(resolver), .. MacOf(Address), 8, 6, 0, 1, 8, 0, 6, 4, 0, 1, .. new byte[16], .. MacOf(resolver)[2..]]);
        Assert.Equal(MacOf(resolver), ReceiveFrame()[22..28]);
    }

    public void Dispose()
    {
        _card.Dispose();
        Links.Dispose();
    }
}
