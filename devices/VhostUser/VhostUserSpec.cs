using System.Runtime.InteropServices;

namespace MiniVmm.Devices.VhostUser;

// The part of the vhost-user protocol that a block device needs.

internal enum VhostRequest : uint
{
    GetFeatures = 1,
    SetFeatures = 2,
    SetOwner = 3,
    ResetOwner = 4,
    SetMemTable = 5,
    SetVringNum = 8,
    SetVringAddr = 9,
    SetVringBase = 10,
    GetVringBase = 11,
    SetVringKick = 12,
    SetVringCall = 13,
    SetVringErr = 14,
    GetProtocolFeatures = 15,
    SetProtocolFeatures = 16,
    GetQueueNum = 17,
    SetVringEnable = 18,
    GetConfig = 24,
    SetConfig = 25,
    GetInflightFd = 31,
    SetInflightFd = 32,
}

[Flags]
internal enum MessageFlags : uint
{
    None = 0,
    Version1 = 1,
    VersionMask = 3,
    Reply = 4,
    NeedReply = 8,
}

internal static class VhostFeatures
{
    /// <summary>Among the device's feature bits: there are protocol features, and rings start disabled.</summary>
    public const ulong HasProtocolFeatures = 1UL << 30;

    public const ulong ProtocolMultiQueue = 1UL << 0;
    public const ulong ProtocolReplyAck = 1UL << 3;
    public const ulong ProtocolConfig = 1UL << 9;
    public const ulong ProtocolInflight = 1UL << 12;
}

internal record struct MessageHeader(VhostRequest Request, MessageFlags Flags, uint Size);

internal record struct VringState(uint Index, uint Num)
{
    /// <summary>In the index of a message that sets a doorbell: none comes with it, so the ring is to be polled.</summary>
    public const uint NoDoorbell = 0x100;
}

/// <summary>Where in the attached file the queues' <see cref="Virtio.InflightLog"/>s lie. C pads it to 24 bytes too.</summary>
internal record struct InflightDescription(ulong Size, ulong Offset, ushort QueueCount, ushort QueueSize);

/// <summary>The addresses are the front end's own virtual ones.</summary>
internal record struct VringAddresses(uint Index, uint Flags, ulong Descriptors, ulong Used, ulong Available, ulong Log);

/// <summary>Follows a count of eight bytes, once for each descriptor of the message.</summary>
internal record struct RegionDescription(ulong GuestAddress, ulong Size, ulong FrontEndAddress, ulong FileOffset);

/// <summary>The bytes of the configuration space follow it.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 4)]
internal record struct ConfigWindow(uint Offset, uint Size, uint Flags)
{
    /// <summary>The flags of a write that restores the space after a migration, and may cover read-only fields.</summary>
    public const uint Migration = 1;
}
