using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// Asks a file server as a guest's virtio-fs would, one request at a time. Each way to send returns the length of the
/// reply's body, or the negated error number.
/// </summary>
/// <param name="server">Whom it asks.</param>
/// <param name="room">The most bytes in a request or a reply, but for a file's data, which stays in the guest's buffers.</param>
internal sealed unsafe class FuseClient(IFileServer server, int room)
{
    /// <summary>The server tells the guest's threads apart while they repeat a call. Here one ends before the next begins.</summary>
    private const uint OnlyThread = 1;

    private readonly byte[] _request = GC.AllocateUninitializedArray<byte>(room, pinned: true);
    private readonly byte[] _reply = GC.AllocateUninitializedArray<byte>(room, pinned: true);
    private readonly DescriptorChain _chain = new();
    private int _requestBytes;

    /// <summary>The latest reply's body, and whatever lies behind it.</summary>
    public ReadOnlySpan<byte> Reply => _reply.AsSpan(sizeof(OutHeader));

    public FuseClient Begin(Opcode opcode, ulong node, Owner sender = default)
    {
        _requestBytes = 0;
        return With(new InHeader { Opcode = opcode, Nodeid = node, Uid = sender.Uid, Gid = sender.Gid, Pid = OnlyThread });
    }

    public FuseClient With<T>(in T value)
        where T : unmanaged => WithBytes(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    public FuseClient WithBytes(ReadOnlySpan<byte> bytes)
    {
        bytes.CopyTo(_request.AsSpan(_requestBytes));
        _requestBytes += bytes.Length;
        return this;
    }

    public FuseClient WithText(ReadOnlySpan<byte> text) => WithBytes(text).With((byte)0);

    public int Send()
    {
        BeginChain();
        return Exchange(room);
    }

    /// <summary>Returns zero, or the negated error number.</summary>
    public int Send<T>(out T reply)
        where T : unmanaged
    {
        int length = Send();
        reply = length >= sizeof(T) ? MemoryMarshal.Read<T>(Reply) : default;
        return length >= sizeof(T) ? 0 : length < 0 ? length : -EIO;
    }

    /// <summary>The request ends with that range of the guest's chain.</summary>
    public int SendFrom(DescriptorChain guest, long offset, int length)
    {
        BeginChain();
        return TryAppend(guest, offset, length, writable: false) ? Exchange(room) : -EINVAL;
    }

    /// <summary>The reply's body goes to that range of the guest's chain.</summary>
    public int SendInto(DescriptorChain guest, long offset, int length)
    {
        BeginChain();
        _chain.TryAppend(StartOf(_reply), (uint)sizeof(OutHeader), writable: true);
        return TryAppend(guest, offset, length, writable: true) ? Exchange(ownRoom: 0) : -EINVAL;
    }

    private static byte* StartOf(Span<byte> immovable) => (byte*)Unsafe.AsPointer(ref immovable[0]);

    private void BeginChain()
    {
        _chain.Begin(head: 0);
        _chain.TryAppend(StartOf(_request), (uint)_requestBytes, writable: false);
    }

    private bool TryAppend(DescriptorChain guest, long offset, int length, bool writable)
    {
        foreach (Span<byte> piece in guest.Pieces(offset, length))
        {
            if (!_chain.TryAppend(StartOf(piece), (uint)piece.Length, writable))
            {
                return false;
            }
            length -= piece.Length;
        }
        return length == 0;
    }

    private int Exchange(int ownRoom)
    {
        if (ownRoom > 0 && !_chain.TryAppend(StartOf(_reply), (uint)ownRoom, writable: true))
        {
            return -EINVAL;
        }
        ((InHeader*)StartOf(_request))->Len = (uint)_chain.ReadableLength;
        int length = (int)server.Serve(_chain) - sizeof(OutHeader);
        if (length < 0)
        {
            return -EIO;
        }
        int error = MemoryMarshal.Read<OutHeader>(_reply).Error;
        return error < 0 ? error : length;
    }
}
