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

    /// <summary>Zero while it is unused.</summary>
    public ulong NodeId { get; private set; }

    /// <summary>The host's own mark for the place, which stays good while entries come and go.</summary>
    public long Offset { get; private set; }

    public long LastUse { get; set; }

    /// <summary>Takes over <paramref name="folder"/>. Returns zero, or the negated error number.</summary>
    public int Start(ulong nodeId, int folder, long offset)
    {
        Close();
        (NodeId, _folder, Offset) = (nodeId, folder, offset);
        if (offset != 0 && FileCalls.Call(FileCall.Lseek, folder, offset, SEEK_SET) is < 0 and var error)
        {
            Close();
            return (int)error;
        }
        return 0;
    }

    /// <summary>Returns one for an entry, zero at the end, or the negated error number.</summary>
    public int Peek(out HostDirent entry, out ReadOnlySpan<byte> terminatedName)
    {
        entry = default;
        terminatedName = default;
        if (_next == _end)
        {
            int length = _folder < 0 ? 0 : FileCalls.List(_folder, _entries);
            if (length == 0)
            {
                CloseFolder();
            }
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
        CloseFolder();
        (NodeId, _next, _end, LastUse) = (0, 0, 0, 0);
    }

    private void CloseFolder()
    {
        if (_folder >= 0)
        {
            FileCalls.Close(_folder);
            _folder = -1;
        }
    }
}
