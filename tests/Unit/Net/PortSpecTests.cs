using System.Net;
using MiniVmm.Networking;

namespace MiniVmm.UnitTests.Net;

public class PortSpecTests
{
    [Theory]
    [InlineData("8080:80", "127.0.0.1", 8080, 80, false)]
    [InlineData("0:53/udp", "127.0.0.1", 0, 53, true)]
    [InlineData("0.0.0.0:65535:1/tcp", "0.0.0.0", 65535, 1, false)]
    [InlineData("localhost:1:2", "127.0.0.1", 1, 2, false)]
    [InlineData("[::1]:80:81", "::1", 80, 81, false)]
    [InlineData("[::]:0:53/udp", "::", 0, 53, true)]
    public void Each_spelling_is_read(string text, string address, int host, int guest, bool udp) =>
        Assert.Equal(new PortSpec(guest) { HostAddress = IPAddress.Parse(address), HostPort = host, Udp = udp }, PortSpec.Parse(text));

    [Theory]
    [InlineData("80", "Write it as")]
    [InlineData("", "Write it as")]
    [InlineData("80:80/sctp", "Write it as")]
    [InlineData("::1:80:80", "in brackets")]
    [InlineData("[::1]:80:80:80", "in brackets")]
    [InlineData("[127.0.0.1]:80:80", "in brackets")]
    [InlineData("65536:80", "from 0 to 65535")]
    [InlineData("80:0", "from 1 to 65535")]
    [InlineData("-1:80", "is not a port")]
    [InlineData("80:http", "is not a port")]
    [InlineData("80:80:80", "is not an IPv4 address")]
    public void A_bad_port_is_refused_with_the_remedy(string text, string words) => Assert.Contains(words, Assert.Throws<MiniVmmException>(() => PortSpec.Parse(text)).Message);

    [Fact]
    public void The_library_refuses_the_same_and_a_port_alone_gives_a_network()
    {
        PortSpec[][] bad = [[new(0)], [new(80) { HostPort = 70_000 }], [new(80) { HostAddress = IPAddress.Loopback.MapToIPv6() }], [new(80) { HostAddress = null! }]];
        Assert.All(bad, ports => Assert.Throws<MiniVmmException>(() => HostNetwork.Describe(NetworkAccess.None, ports, true)));
        Assert.Null(HostNetwork.Describe(NetworkAccess.None, [], true));
        Assert.False(HostNetwork.Describe(NetworkAccess.None, [new(80)], true)!.ReachesLoopback);
    }
}
