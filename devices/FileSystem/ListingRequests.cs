using System.Runtime.CompilerServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Lists folders. Each opening keeps its own <see cref="Listing"/> until it is released: overlayfs counts entries, so a
/// listing that was opened again after some were removed would skip as many.
/// </summary>
internal sealed class ListingRequests(SharedFolder share, FuseMessage message, int limit)
{
    private const int Alignment = 8;
    private const int TypeShift = 12;

    private readonly List<Listing> _listings = [];
    private long _uses;

    public ulong LastHandle { get; set; }

    public ulong NextHandle() => ++LastHandle;

    /// <summary>
    /// Returns zero, or the negated error number. With attributes, each entry saves the guest a lookup.
    /// </summary>
    public int Read(Node node, bool withAttributes)
    {
        int folder = message.TryTake(out ReadIn request) ? share.Fence.ReachFolder(node) : -EINVAL;
        if (folder < 0)
        {
            return folder;
        }
        Listing listing = Choose(node, request);
        if (listing.NodeId == 0)
        {
            int opened = FileCalls.Reopen(folder, O_RDONLY | O_DIRECTORY);
            if (opened < 0)
            {
                // Under a root, a folder that is closed to the caller looks empty.
                return opened == -EACCES && share.Kind == ShareKind.Root ? 0 : opened;
            }
            listing.Start(node.Id, opened);
            listing.Handle = request.Fh;
        }
        listing.LastUse = ++_uses;
        int filled = listing.MoveTo(request.Offset);
        filled = filled < 0 ? filled : Fill(node, listing, (int)Math.Min(request.Size, message.Room), withAttributes);

        // No release will come for it.
        if (filled <= 0 && request.Fh == 0)
        {
            listing.Close();
        }
        return Math.Min(filled, 0);
    }

    public void End(ulong handle)
    {
        foreach (Listing listing in _listings)
        {
            if (listing.Handle == handle)
            {
                listing.Close();
            }
        }
    }

    public void Clear() => _listings.ForEach(listing => listing.Close());

    /// <summary>Returns how many bytes it has put, or the negated error number.</summary>
    private int Fill(Node node, Listing listing, int room, bool withAttributes)
    {
        ReadOnlySpan<byte> zeros = [0, 0, 0, 0, 0, 0, 0];
        int fixedBytes = (withAttributes ? Unsafe.SizeOf<EntryOut>() : 0) + Unsafe.SizeOf<Dirent>();
        int filled = 0;
        int found;
        while ((found = listing.Peek(out HostDirent entry, out ReadOnlySpan<byte> terminated)) > 0)
        {
            ReadOnlySpan<byte> name = terminated[..^1];
            int padding = -name.Length & (Alignment - 1);
            int length = fixedBytes + name.Length + padding;
            if (filled + length > room)
            {
                return filled > 0 ? filled : -EINVAL;
            }
            listing.Pass(entry);
            if (!TryDescribe(node, terminated, withAttributes, out EntryOut described))
            {
                continue;
            }
            if ((withAttributes && message.Put(described) < 0)
                || message.Put(DirentOf(node, entry, (uint)name.Length, described)) < 0
                || message.PutBytes(name) < 0
                || message.PutBytes(zeros[..padding]) < 0)
            {
                return -EINVAL;
            }
            filled += length;
        }
        return filled > 0 ? filled : found;
    }

    /// <summary>
    /// False for an entry that is gone. One with no number is only a name, as the two dots always are.
    /// </summary>
    private bool TryDescribe(Node folder, ReadOnlySpan<byte> terminated, bool withAttributes, out EntryOut described)
    {
        described = default;
        if (!withAttributes || !EntryName.TryCreate(terminated, out EntryName name))
        {
            return true;
        }
        int error = FileCalls.Status(folder.Descriptor, name, out FileStatus status);
        if (error == 0)
        {
            share.Introduce(folder, name, status, out _, out described);
        }
        return error != -ENOENT;
    }

    private Dirent DirentOf(Node folder, in HostDirent entry, uint nameBytes, in EntryOut described)
    {
        if (described.Nodeid != 0)
        {
            return new Dirent(described.Attr.Ino, entry.Off, nameBytes, described.Attr.Mode >> TypeShift);
        }

        // It may stand in for a device. Zero says that the type is unknown.
        bool isInDoubt = entry.Type == (uint)FileType.Regular >> TypeShift && !share.Metadata.IsEmpty;
        ulong inode = share.InodeNumber(folder.Identity.Device, entry.Ino);
        return new Dirent(inode, entry.Off, nameBytes, isInDoubt ? 0u : entry.Type);
    }

    /// <summary>The listing of that reader, or else an unused one.</summary>
    private Listing Choose(Node node, in ReadIn request)
    {
        Listing? oldest = null;
        foreach (Listing listing in _listings)
        {
            bool isSameOpening = listing.NodeId == node.Id && listing.Handle == request.Fh;
            if (isSameOpening && request.Offset == 0)
            {
                // A reader that starts now must not meet what was read ahead before.
                listing.Close();
            }
            else if (isSameOpening && (request.Fh != 0 || listing.Offset == request.Offset))
            {
                return listing;
            }
            if (oldest is null || listing.LastUse < oldest.LastUse)
            {
                oldest = listing;
            }
        }
        if (oldest is null || (oldest.NodeId != 0 && _listings.Count < limit))
        {
            oldest = new Listing();
            _listings.Add(oldest);
        }
        oldest.Close();
        return oldest;
    }
}
