using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.VhostUser;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;
using static MiniVmm.Devices.VhostUser.VhostMessage;

namespace MiniVmm.Fuzz;

/// <summary>A front end's messages to a real disk. A byte before each says which descriptor goes with it.</summary>
internal sealed class VhostUserTarget : IFuzzTarget
{
    // Messages and replies must all fit in the socket, since one thread plays both sides.
    private const int MaxInput = 1024;
    private const int HeaderSize = 12;
    private const ulong MemorySize = 0x10000;

    private readonly Lazy<DiskArray> _disks = new(() =>
        new DiskArray([DiskSpec.Parse("ram=1M,num_queues=2")], new IoOptions { Mode = IoMode.Interrupt }, NullLogger.Instance));

    private enum Attachment : byte
    {
        None,
        Memory,
        Doorbell,
    }

    public IEnumerable<byte[]> Seeds =>
    [
        [
            .. Message(VhostRequest.GetFeatures, []),
            .. Message(VhostRequest.GetConfig, Bytes(new ConfigWindow(0, 60, 0))),
            .. Message(VhostRequest.SetFeatures, Bytes(RingFeatures.All | VhostFeatures.HasProtocolFeatures)),
            .. Message(VhostRequest.SetMemTable, [.. Bytes(1UL), .. Bytes(new RegionDescription(0, MemorySize, 0, 0))], Attachment.Memory),
            .. Message(VhostRequest.SetVringNum, Bytes(new VringState(0, 16))),
            .. Message(VhostRequest.SetVringBase, Bytes(new VringState(0, 0))),
            .. Message(VhostRequest.SetVringAddr, Bytes(new VringAddresses(0, 0, 0, 0x2000, 0x1000, 0))),
            .. Message(VhostRequest.SetVringCall, Bytes(0UL), Attachment.Doorbell),
            .. Message(VhostRequest.SetVringKick, Bytes(0UL), Attachment.Doorbell),
            .. Message(VhostRequest.SetVringEnable, Bytes(new VringState(0, 1))),
            .. Message(VhostRequest.GetVringBase, Bytes(new VringState(0, 0))),
        ],
    ];

    public void Run(byte[] input)
    {
        (Descriptor near, Descriptor far) = Descriptor.SocketPair();
        using (near)
        using (far)
        {
            Send(near, input.AsSpan(0, Math.Min(input.Length, MaxInput)));
            _ = LibC.shutdown(near.Number, LibC.SHUT_WR);
            using var session = new VhostUserSession(_disks.Value.Devices[0]);
            session.Run(new VhostChannel(far.Number));
        }
    }

    private static void Send(Descriptor socket, ReadOnlySpan<byte> script)
    {
        while (script is [var attachment, .. var rest] && MemoryMarshal.TryRead(rest, out MessageHeader header))
        {
            ReadOnlySpan<byte> message = rest[..(int)Math.Min(HeaderSize + (long)header.Size, rest.Length)];
            using Descriptor? attached = (Attachment)attachment switch
            {
                Attachment.Memory => Descriptor.MemoryFile("fuzz", (long)MemorySize),
                Attachment.Doorbell => new EventFd(),
                _ => null,
            };
            if (attached is null)
            {
                socket.Write(message);
            }
            else
            {
                new VhostChannel(socket.Number).Send(header.Request, header.Flags, message[HeaderSize..], attached);
            }
            script = rest[message.Length..];
        }
    }

    private static byte[] Message(VhostRequest request, byte[] payload, Attachment attachment = Attachment.None) =>
        [(byte)attachment, .. Bytes(new MessageHeader(request, MessageFlags.Version1, (uint)payload.Length)), .. payload];
}
