using System.Runtime.CompilerServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// Reads what the page cache holds of an image with no system call, by copying from a mapping. What it knows of the cache
/// only steers that choice: a stale or torn entry costs a page fault, never wrong data. So queues share it with no lock.
/// </summary>
internal sealed unsafe class CachedImage : IDisposable
{
    // A window is what one page table maps. No more than this many are in use, whatever the image's size.
    private const int WindowSize = Mapping.HugePageSize;
    private const int WindowCount = 1024;

    // A window gives up its place to another after this many requests for others, and none for itself.
    private const int RefusalsToReplace = 256;

    private const int PagesPerWord = 64;
    private const int WordSize = PagesPerWord * Mapping.PageSize;
    private const int TrustMilliseconds = 1000;

    private readonly FileMapping _mapping;
    private readonly Mapping _windows = Mapping.Anonymous(WindowCount * sizeof(Window));
    private readonly long _lastPage;
    private long _lastPageTrustedUntil;

    private CachedImage(FileMapping mapping, long lastPage, bool inMemory) =>
        (_mapping, _lastPage, _lastPageTrustedUntil) = (mapping, lastPage, inMemory ? long.MaxValue : 0);

    /// <summary>Borrows <paramref name="file"/>. Null where it cannot be mapped, or Linux will not say what it has cached.</summary>
    public static CachedImage? TryCreate(Descriptor file, long length)
    {
        StorageKind kind = StorageKinds.Of(file);
        long end = (length + Mapping.PageSize - 1) & -Mapping.PageSize;
        FileMapping? mapping = kind == StorageKind.Other ? null : FileMapping.TryCreate(file, end + WindowSize + Mapping.PageSize);

        // No true answer has a page in the cache so far past the end.
        if (mapping?.CachedPages(end + WindowSize) != 0)
        {
            mapping?.Dispose();
            return null;
        }
        return new CachedImage(mapping, end - Mapping.PageSize, kind == StorageKind.Memory);
    }

    /// <summary>False leaves the read to a system call, which also tells of any error.</summary>
    public bool TryRead(StorageOperation read)
    {
        long offset = read.Offset;
        if (offset + read.Length > _lastPage || _mapping.HasFaulted || !IsCached(offset, offset + read.Length))
        {
            return false;
        }
        for (int index = 0; index < read.VectorCount; index++)
        {
            nuint length = (nuint)(ulong)read.Vector[index].iov_len;
            _mapping.CopyTo(read.Vector[index].iov_base, offset, length);
            offset += (long)length;
        }

        // The page in which a file is cut short goes on with zeros, and raises no signal. The last page does, wherever the cut is.
        byte ignored;
        _mapping.CopyTo(&ignored, _lastPage, 1);
        read.Result = read.Length;
        return !_mapping.HasFaulted;
    }

    /// <inheritdoc cref="FileMapping.Prefetch"/>
    public void Prefetch(long offset, int length) => _mapping.Prefetch(offset, length);

    /// <summary>The range has left the cache. On tmpfs, reading it through the mapping would fill the hole again.</summary>
    public void Forget(long offset, int length)
    {
        for (long at = offset & -WordSize; at < offset + length; at += WordSize)
        {
            WordAt(ref WindowAt(at), at).Pages = 0;
        }
    }

    public void Dispose()
    {
        _windows.Dispose();
        _mapping.Dispose();
    }

    private static ref Word WordAt(ref Window window, long offset) => ref window.Words[(int)((ulong)offset % WindowSize / WordSize)];

    private ref Window WindowAt(long offset) => ref ((Window*)_windows.Start)[(ulong)offset / WindowSize % WindowCount];

    private bool IsCached(long start, long end)
    {
        long now = Environment.TickCount64;
        for (long at = start & -WordSize; at < end; at += WordSize)
        {
            ref Window window = ref WindowAt(at);
            if (!TryClaim(ref window, (at & -WindowSize) + WindowSize))
            {
                return false;
            }
            int first = (int)(Math.Max(start - at, 0) / Mapping.PageSize);
            int last = (int)((Math.Min(end - at, WordSize) - 1) / Mapping.PageSize);
            ulong wanted = (ulong.MaxValue << first) & (ulong.MaxValue >> (PagesPerWord - 1 - last));
            ref Word word = ref WordAt(ref window, at);
            if ((word.Pages & wanted) != wanted || now > word.TrustedUntil)
            {
                word = new Word(_mapping.CachedPages(at), now + TrustMilliseconds);
                if ((word.Pages & wanted) != wanted)
                {
                    return false;
                }
            }
        }
        return now <= _lastPageTrustedUntil || IsLastPageCached(now);
    }

    private bool IsLastPageCached(long now)
    {
        if ((_mapping.CachedPages(_lastPage) & 1) == 0)
        {
            _mapping.Fetch(_lastPage);
            return false;
        }
        _lastPageTrustedUntil = now + TrustMilliseconds;
        return true;
    }

    private bool TryClaim(ref Window window, long end)
    {
        long held = window.End;
        if (held != end)
        {
            if (held != 0)
            {
                if (++window.Refusals < RefusalsToReplace)
                {
                    return false;
                }
                _mapping.Remap(held - WindowSize, WindowSize);
            }
            window = new Window { End = end };
        }
        else if (window.Refusals != 0)
        {
            window.Refusals = 0;
        }
        return true;
    }

    private record struct Word(ulong Pages, long TrustedUntil);

    [InlineArray(WindowSize / WordSize)]
    private struct WindowWords
    {
        private Word _first;
    }

    private struct Window
    {
        /// <summary>Where in the image it ends, or 0 while it is free.</summary>
        public long End;
        public int Refusals;
        public WindowWords Words;
    }
}
