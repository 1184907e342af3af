using System.Runtime.InteropServices;

namespace MiniVmm.Agent.Modules;

// The few parts of linux/fuse.h that a tree which never changes needs. Fields that stay zero are left out.

internal enum ModuleOperation : uint
{
    Lookup = 1,
    Forget = 2,
    Getattr = 3,
    Open = 14,
    Read = 15,
    Statfs = 17,
    Release = 18,
    Init = 26,
    Opendir = 27,
    Releasedir = 29,
    Interrupt = 36,
    BatchForget = 42,
    Readdirplus = 44,
}

[StructLayout(LayoutKind.Sequential, Size = 40)]
internal readonly record struct RequestHeader(uint Len, ModuleOperation Opcode, ulong Unique, ulong Nodeid);

internal readonly record struct ReplyHeader(uint Len, int Error, ulong Unique);

[StructLayout(LayoutKind.Sequential, Size = 40)]
internal readonly record struct ReadRequest(ulong Fh, long Offset, uint Size);

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal readonly record struct InitReply(uint Major, uint Minor, uint MaxReadahead, uint Flags);

[StructLayout(LayoutKind.Sequential, Size = 16)]
internal readonly record struct OpenReply(ulong Fh, uint OpenFlags);

[StructLayout(LayoutKind.Sequential, Size = 88)]
internal readonly record struct NodeAttributes(
    ulong Ino, long Size, long Blocks, long Atime, long Mtime, long Ctime, uint Atimensec, uint Mtimensec, uint Ctimensec, uint Mode, uint Nlink);

internal readonly record struct AttributesReply(ulong AttrValid, uint AttrValidNsec, uint Dummy, NodeAttributes Attr);

internal readonly record struct EntryReply(
    ulong Nodeid, ulong Generation, ulong EntryValid, ulong AttrValid, uint EntryValidNsec, uint AttrValidNsec, NodeAttributes Attr);

internal readonly record struct FolderEntry(ulong Ino, long Off, uint Namelen, uint Type);
