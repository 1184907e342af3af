using System.Runtime.CompilerServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>Lists folders. The guest says each time where it had got to, so a few <see cref="Listing"/>s serve any number of readers.</summary>
internal sealed class ListingRequests(SharedFolder share, FuseMessage message)
{
    private const int Alignment = 8;

    private readonly Listing[] _listings = [.. Enumerable.Range(0, ShareLimits.Listings).Select(_ => new Listing())];
    private long _uses;

    /// <summary>Returns zero, or the negated error number. With attributes, each entry also saves the guest a lookup.</summary>
    public int Read(Node node, bool withAttributes)
    {
        int folder = message.TryTake(out ReadIn request) ? share.Fence.ReachFolder(node) : -EINVAL;
        if (folder < 0)
        {
            return folder;
        }
        Listing listing = Choose(node, request.Offset);
        if (listing.NodeId == 0)
        {
            int opened = FileCalls.Reopen(folder, O_RDONLY | O_DIRECTORY);
            if ((opened < 0 ? opened : listing.Start(node.Id, opened, request.Offset)) is < 0 and var error)
            {
                return error;
            }
        }
        listing.LastUse = ++_uses;
        return Fill(node, folder, listing, (int)Math.Min(request.Size, message.Room), withAttributes);
    }

    public void Clear() => Array.ForEach(_listings, listing => listing.Close());

    private int Fill(Node node, int folder, Listing listing, int room, bool withAttributes)
    {
        ReadOnlySpan<byte> zeros = [0, 0, 0, 0, 0, 0, 0];
        for (int filled = 0; ;)
        {
            int found = listing.Peek(out HostDirent entry, out ReadOnlySpan<byte> name);
            int padding = -(name.Length - 1) & (Alignment - 1);
            int length = (withAttributes ? Unsafe.SizeOf<EntryOut>() : 0) + Unsafe.SizeOf<Dirent>() + name.Length - 1 + padding;
            if (found <= 0 || filled + length > room)
            {
                return filled > 0 || found == 0 ? 0 : found < 0 ? found : -EINVAL;
            }

            // An entry with no number is only a name, as the two dots always are.
            EntryOut described = default;
            if (withAttributes && EntryName.TryCreate(name, out EntryName child) && FileCalls.Status(folder, child, out FileStatus status) == 0)
            {
                share.Introduce(node, child, status, out _, out described);
            }
            var dirent = new Dirent(share.InodeNumber(node.Identity.Device, entry.Ino), entry.Off, (uint)name.Length - 1, entry.Type);
            if ((withAttributes && message.Put(described) < 0) || message.Put(dirent) < 0 || message.PutBytes(name[..^1]) < 0 || message.PutBytes(zeros[..padding]) < 0)
            {
                return -EINVAL;
            }
            listing.Pass(entry);
            filled += length;
        }
    }

    /// <summary>The listing that stands at that place, or else an unused one.</summary>
    private Listing Choose(Node node, long offset)
    {
        Listing oldest = _listings[0];
        foreach (Listing listing in _listings)
        {
            if (listing.NodeId == node.Id && offset == 0)
            {
                // A reader that starts now must not meet what was read ahead before.
                listing.Close();
            }
            else if (listing.NodeId == node.Id && listing.Offset == offset)
            {
                return listing;
            }
            oldest = listing.LastUse < oldest.LastUse ? listing : oldest;
        }
        oldest.Close();
        return oldest;
    }
}
