using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

internal readonly record struct Owner(uint Uid, uint Gid);

/// <summary>What any real change to a file moves, even within one tick of the host's file clock.</summary>
internal readonly record struct ChangeMark(long Changed, long Modified, uint Links)
{
    public static ChangeMark Of(in FileStatus file) => new(file.Ctime.Nanoseconds, file.Mtime.Nanoseconds, file.Nlink);
}

/// <summary>What the guest sees of one file, and the host does not have. The default is nothing.</summary>
internal readonly record struct GuestOnly
{
    public Owner? Owner { get; init; }

    /// <summary>A mode with set-id bits. They count until the host gives the file other rights.</summary>
    public uint SetIdMode { get; init; }

    /// <summary>The kind of device that an empty file stands in for.</summary>
    public FileType DeviceType { get; init; }

    /// <summary>That device's number, as FUSE writes it.</summary>
    public uint DeviceNumber { get; init; }

    /// <summary>The value of <c>security.capability</c>. Empty hides the host's.</summary>
    public byte[]? Capability { get; init; }

    /// <summary>
    /// How a <see cref="Loans">loan</see> left the file. While it stays so, its change time is shown as before.
    /// </summary>
    public ChangeMark AfterLoan { get; init; }

    public FileTime ChangedBeforeLoan { get; init; }
}

/// <summary>
/// On the host, all that the guest makes is the caller's, and none of it is a device, a set-id program or one with
/// capabilities. So the guest's own choices are kept here, for as long as it runs.
/// </summary>
internal sealed partial class GuestMetadata(int limit)
{
    private readonly Owner _caller = new(geteuid(), getegid());
    private readonly uint[] _callersGroups = FileCalls.OwnGroups();
    private readonly Dictionary<FileIdentity, GuestOnly> _files = [];

    /// <summary>Who stands for the caller in the guest. Null shows the host's own numbers.</summary>
    public Owner? CallerAs { get; set; }

    public bool IsEmpty => _files.Count == 0;

    public bool IsFull => _files.Count >= limit;

    public bool IsCallers(in FileStatus file) => file.Uid == _caller.Uid;

    public bool IsOfCallersGroup(in FileStatus file) => file.Gid == _caller.Gid || _callersGroups.AsSpan().Contains(file.Gid);

    public GuestOnly Of(in FileIdentity file) => IsEmpty ? default : _files.GetValueOrDefault(file);

    /// <summary>The file as the guest sees it, with the host's inode number.</summary>
    public Attr Show(in FileStatus file)
    {
        GuestOnly own = Of(file.Identity);
        Owner owner = own.Owner ?? UsualOwner(file);
        FileTime changed = own.AfterLoan == ChangeMark.Of(file) ? own.ChangedBeforeLoan : file.Ctime;
        uint device = (file.RdevMinor & 0xFF) | (file.RdevMajor << 8) | ((file.RdevMinor & ~0xFFu) << 12);
        uint mode = file.Mode;
        if (((own.SetIdMode ^ mode) & Modes.Rights) == 0)
        {
            mode |= own.SetIdMode & Modes.SetId;
        }
        if (own.DeviceType != 0 && file.Size == 0)
        {
            mode = (mode & Modes.All) | (uint)own.DeviceType;
            device = own.DeviceNumber;
        }
        return new Attr(
            file.Ino, file.Size, file.Blocks, file.Atime.Sec, file.Mtime.Sec, changed.Sec,
            file.Atime.Nsec, file.Mtime.Nsec, changed.Nsec,
            mode, file.Nlink, owner.Uid, owner.Gid, device, file.Blksize, Flags: 0);
    }

    /// <summary>Keeps only what the host's file does not say already. False if too many files have something.</summary>
    public bool TrySet(in FileStatus file, GuestOnly own)
    {
        if (own.Owner == UsualOwner(file))
        {
            own = own with { Owner = null };
        }
        if ((own.SetIdMode & Modes.SetId & ~(uint)file.Mode) == 0)
        {
            own = own with { SetIdMode = 0 };
        }
        Drop(file.Identity);
        return own == default || (!IsFull && _files.TryAdd(file.Identity, own));
    }

    /// <summary>The guest has changed the file in a way that only its change time shows.</summary>
    public void NoteChange(in FileStatus file)
    {
        GuestOnly own = Of(file.Identity);
        if (own.AfterLoan != default)
        {
            TrySet(file, own with { AfterLoan = default, ChangedBeforeLoan = default });
        }
    }

    public void Move(in FileIdentity from, in FileIdentity to)
    {
        if (_files.Remove(from, out GuestOnly own))
        {
            _files[to] = own;
        }
    }

    public void Drop(in FileIdentity file) => _files.Remove(file);

    private Owner UsualOwner(in FileStatus file) => CallerAs is { } shown
        ? new Owner(IsCallers(file) ? shown.Uid : file.Uid, file.Gid == _caller.Gid ? shown.Gid : file.Gid)
        : new Owner(file.Uid, file.Gid);
}
