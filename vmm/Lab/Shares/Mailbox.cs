using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Window;

namespace MiniVmm.Lab.Shares;

/// <summary>
/// Memory that the lab shares with the real host, with room for one request and its reply. The emulated CPU itself copies
/// between it and the guest's RAM, so the emulator sees every write and keeps no stale translation of code.
/// </summary>
internal readonly unsafe struct Mailbox(Mapping memory, int index)
{
    /// <summary>Each share has one for its syncs, after one for all else.</summary>
    public const int PerShare = 2;

    /// <summary>The first mailbox has two, which its requests use in turn. See <see cref="Gates"/>.</summary>
    public const int BellsPerShare = 3;

    public const int Bytes = Mapping.PageSize + Room;

    private const int Room = ShareLimits.MaxTransferBytes + (2 * ShareLimits.MaxXattrBytes);

    private readonly Slip* _slip = (Slip*)(memory.Start + ((long)index * Bytes));

    public bool IsAnswered => Volatile.Read(ref _slip->Answered) == Volatile.Read(ref _slip->Asked);

    /// <summary>The number of the latest request.</summary>
    public uint Asked => Volatile.Read(ref _slip->Asked);

    private byte* Data => (byte*)_slip + Mapping.PageSize;

    /// <summary>Where a share's mailboxes begin in the window.</summary>
    public static long OffsetOf(int share) => WindowLayout.MailboxesStart + ((long)share * PerShare * Bytes);

    /// <summary>The I/O port of one of a share's bells.</summary>
    public static int PortOf(int share, int bell) => WindowLayout.FirstMailboxPort + (share * BellsPerShare) + bell;

    /// <summary>In the lab: leaves a copy of the request. False if it is not whole, or is longer than any that makes sense.</summary>
    public bool TryAsk(DescriptorChain chain)
    {
        if (chain.ReadableLength > Room || !chain.TryRead(0, new Span<byte>(Data, (int)chain.ReadableLength)))
        {
            return false;
        }
        _slip->RequestBytes = (uint)chain.ReadableLength;
        _slip->ReplyBytes = (uint)Math.Min(chain.WritableLength, Room - chain.ReadableLength);
        Volatile.Write(ref _slip->Asked, _slip->Asked + 1);
        return true;
    }

    /// <summary>On the host: serves the request where it lies.</summary>
    public void Answer(IFileServer server, DescriptorChain scratch)
    {
        uint asked = Volatile.Read(ref _slip->Asked);
        uint request = Math.Min(_slip->RequestBytes, Room);
        scratch.Begin(head: 0);
        scratch.TryAppend(Data, request, writable: false);
        scratch.TryAppend(Data + request, Math.Min(_slip->ReplyBytes, Room - request), writable: true);
        _slip->ReplyBytes = server.Serve(scratch);
        Volatile.Write(ref _slip->Answered, asked);
    }

    /// <summary>In the lab: copies the reply to the guest, and returns its length.</summary>
    public uint Collect(DescriptorChain chain) =>
        chain.TryWrite(chain.ReadableLength, new ReadOnlySpan<byte>(Data + chain.ReadableLength, (int)_slip->ReplyBytes)) ? _slip->ReplyBytes : 0;

    /// <summary>The lab may write it while the two counts are equal, and the host while they differ.</summary>
    [StructLayout(LayoutKind.Sequential)]
    private struct Slip
    {
        public uint Asked;
        public uint Answered;
        public uint RequestBytes;

        /// <summary>The room for the reply, and then its length.</summary>
        public uint ReplyBytes;
    }
}
