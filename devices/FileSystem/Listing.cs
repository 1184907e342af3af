using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The start of <c>struct dirent64</c>. The name follows at once.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct HostDirent(ulong Ino, long Off, ushort Reclen, byte Type);

/// <summary>A place in a folder, with the entries that have been read ahead of it.</summary>
internal sealed class Listing
{
    private readonly byte[] _entries = GC.AllocateUninitializedArray<byte>(16 << 10);
    private int _folder = -1;
    private int _next;
    private int _end;
    private bool _isReadToEnd;

    /// <summary>Zero while it is unused.</summary>
    public ulong NodeId { get; private set; }

    /// <summary>Which opening of the folder it serves. Zero where the guest lists without opening.</summary>
    public ulong Handle { get; set; }

    /// <summary>The host's own mark for the place. On overlayfs it holds only for this descriptor.</summary>
    public long Offset { get; private set; }

    public long LastUse { get; set; }

    /// <summary>Takes over <paramref name="folder"/>, which has just been opened.</summary>
    public void Start(ulong nodeId, int folder)
    {
        Close();
        NodeId = nodeId;
        _folder = folder;
    }

    /// <summary>Returns zero, or the negated error number.</summary>
    public int MoveTo(long offset)
    {
        if (offset == Offset)
        {
            return 0;
        }
        long result = FileCalls.Call(FileCall.Lseek, _folder, offset, SEEK_SET);
        if (result >= 0)
        {
            DropEntries(offset);
        }
        return (int)Math.Min(result, 0);
    }

    /// <summary>Returns one for an entry, zero at the end, or the negated error number.</summary>
    public int Peek(out HostDirent entry, out ReadOnlySpan<byte> terminatedName)
    {
        entry = default;
        terminatedName = default;
        if (_next == _end)
        {
            int length = _isReadToEnd ? 0 : FileCalls.List(_folder, _entries);
            _isReadToEnd = length == 0;
            if (length <= 0)
            {
                return length;
            }
            (_next, _end) = (0, length);
        }
        entry = MemoryMarshal.Read<HostDirent>(_entries.AsSpan(_next));
        terminatedName = _entries.AsSpan(_next, entry.Reclen)[Unsafe.SizeOf<HostDirent>()..];
        terminatedName = terminatedName[..(terminatedName.IndexOf((byte)0) + 1)];
        return 1;
    }

    public void Pass(in HostDirent entry) => (_next, Offset) = (_next + entry.Reclen, entry.Off);

    public void Close()
    {
        if (_folder >= 0)
        {
            FileCalls.Close(_folder);
        }
        _folder = -1;
        NodeId = 0;
        Handle = 0;
        LastUse = 0;
        DropEntries(offset: 0);
    }

    private void DropEntries(long offset)
    {
        Offset = offset;
        _next = 0;
        _end = 0;
        _isReadToEnd = false;
    }
}
