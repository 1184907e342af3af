using System.Net;
using System.Net.Sockets;
using CsCheck;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.NetStack;
using MiniVmm.UnitTests.Driver;
using static MiniVmm.UnitTests.Net.Packets;

namespace MiniVmm.UnitTests.Net;

/// <summary>The real libslirp behind the fence, with the test as the guest. Every frame that could reach anything names one of the test's own servers.</summary>
public sealed class StackTests : IDisposable
{
    private const int GuestPort = 5000;

    /// <summary>Each way that a guest has of naming the host's loopback.</summary>
    private static readonly uint[] Disguises = [Addresses.Gateway, Addresses.Loopback, 0];

    private readonly Disposables _owned = new();
    private readonly Socket _tcp, _udp;

    public StackTests()
    {
        _tcp = _owned.Add(new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp));
        _udp = _owned.Add(new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp));
        _tcp.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _udp.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _tcp.Listen();
    }

    private (bool Tcp, bool Udp) Reached => (_tcp.Poll(0, SelectMode.SelectRead), _udp.Poll(0, SelectMode.SelectRead));

    [Theory]
    [InlineData(false, Addresses.Gateway)]
    [InlineData(false, Addresses.Loopback)]
    [InlineData(true, Addresses.Gateway)]
    [InlineData(true, Addresses.Loopback)]
    public void The_hosts_loopback_is_reached_only_when_asked_for(bool asked, uint address)
    {
        Feed(new StackSettings(asked, GuestSpeaksFirst: true, []),
            [Ip(Tcp, address, Segment(address, GuestPort, PortOf(_tcp), Syn)), Ip(Udp, address, Datagram(address, GuestPort, PortOf(_udp), 1))]);
        Assert.Equal((asked, asked), Reached);
    }

    [Fact]
    public void Hostile_frames_neither_crash_it_nor_pass_the_fence()
    {
        Gen<byte[][]> attempts = Gen.Select(Gen.OneOfConst(Disguises), Gen.Bool, Gen.Byte, Gen.Int[0, 3], Gen.Int[0, 10], Gen.Int[0, 80], Attempt);
        attempts.Array[400].Check(10, frames => Feed(new StackSettings(false, true, [new Forward("127.0.0.1", 0, GuestPort, Udp: true)]), frames.SelectMany(each => each)));
        Assert.Equal((false, false), Reached);
    }

    [Fact]
    public void The_fence_takes_any_bytes()
    {
        var fence = new LoopbackFence(isOpen: false);
        byte[] sound = Ip(Tcp, Addresses.Gateway, Segment(Addresses.Gateway, 1, 2, Syn));
        int refusals = 0;
        Gen.Select(Gen.Int[0, sound.Length], Gen.Select(Gen.Int[0, sound.Length - 1], Gen.Byte).Array[0, 6]).Check(20_000, damage =>
        {
            byte[] frame = [.. sound];
            Array.ForEach(damage.Item2, change => frame[change.Item1] = change.Item2);
            frame = frame[..Math.Min(2 * damage.Item1, frame.Length)];
            refusals += !fence.Allows(frame) && LoopbackFence.WriteRefusal(frame, new byte[LoopbackFence.LongestRefusal]) > 0 ? 1 : 0;
        });
        Assert.InRange(refusals, 1000, 19_000);
    }

    [Fact]
    public void A_port_that_is_in_use_is_refused_with_the_remedy()
    {
        foreach (Socket taken in new[] { _tcp, _udp })
        {
            var settings = new StackSettings(false, true, [new Forward("127.0.0.1", PortOf(taken), 80, Udp: taken == _udp)]);
            Assert.Contains("Address already in use. Choose another port, or 0", Assert.Throws<MiniVmmException>(() => Feed(settings, [])).Message);
        }
    }

    public void Dispose() => _owned.Dispose();

    private static int PortOf(Socket socket) => ((IPEndPoint)socket.LocalEndPoint!).Port;

    /// <summary>Returns once the stack has taken every frame.</summary>
    private static void Feed(StackSettings settings, IEnumerable<byte[]> frames)
    {
        (Descriptor guest, Descriptor link) = Descriptor.SocketPair();
        using (guest)
        using (link)
        using (var stack = new HostStack(link, settings))
        {
            var running = Task.Factory.StartNew(stack.Run, TaskCreationOptions.LongRunning);
            foreach (byte[] frame in frames.Prepend(Announcement))
            {
                guest.Write(OnLink(frame));
            }

            // No frame is this long, so the stack ends the link here.
            guest.Write([0xFF, 0xFF, 0xFF, 0xFF]);
            while (!running.Wait(10))
            {
                guest.Write([0]);
            }
        }
    }

    private byte[][] Attempt(uint address, bool tcp, byte flags, int trick, int optionWords, int cut)
    {
        byte protocol = tcp ? Tcp : Udp;
        byte[] payload = tcp ? Segment(address, GuestPort + cut, PortOf(_tcp), cut % 2 == 0 ? Syn : flags) : Datagram(address, GuestPort, PortOf(_udp), new byte[12]);
        byte[] whole = Ip(protocol, address, payload, optionWords: optionWords);
        const int MoreFragments = 0x2000;
        return trick switch
        {
            0 => [whole],
            1 => [Ip(protocol, address, payload[..8], MoreFragments), Ip(protocol, address, payload[8..], fragment: 1)],
            2 => [whole[..Math.Min(cut, whole.Length)]],
            _ => [[.. whole[..12], 0x81, 0, 0, flags, .. whole[12..]]],
        };
    }
}
