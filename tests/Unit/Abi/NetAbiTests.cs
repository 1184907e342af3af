using System.Runtime.CompilerServices;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;

namespace MiniVmm.UnitTests.Abi;

public class NetAbiTests
{
    [Fact]
    public void The_card_matches_virtio() => new CHeaders("linux/virtio_net.h")
        .Constants(typeof(NetFeatures), name => $"1ULL << VIRTIO_NET_F_{name.ToUpperInvariant()}")
        .Constants(typeof(NetHeaderFlags), "VIRTIO_NET_HDR_F_")
        .Struct<NetHeader>("struct virtio_net_hdr_v1")
        .Check();

    [Fact]
    public void The_ports_match_the_guests_init() => new CHeaders(Path.Join(Checkout.Root, "guestkit/include/minivmm_ports.h"))
        .Constants(typeof(PortNews), "PORTS_")
        .Constants(typeof(PortMessageKind), "PORT_MESSAGE_")
        .Constants(typeof(PortTraits), "PORT_")
        .Struct<PortMessage>("struct port_message")
        .Struct<PortEntry>("struct port_entry")
        .Check();

    [Fact]
    public void The_stack_matches_libslirp() => new CHeaders("slirp/libslirp.h")
        .Constants(typeof(SlirpPoll), "SLIRP_POLL_")
        .Fields<SlirpConfig>("SlirpConfig")
        .Fields<SlirpCallbacks>("SlirpCb")
        .Equal($"sizeof(SlirpConfig) <= {Unsafe.SizeOf<SlirpConfig>()} && sizeof(SlirpCb) <= {Unsafe.SizeOf<SlirpCallbacks>()}", 1)
        .Check();
}
