using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>
/// A whole file, mapped for reading. A page that the file has lost raises SIGBUS, which would end the process.
/// Here it puts zeros in the mapping's place, and sets <see cref="HasFaulted"/> for good.
/// </summary>
internal sealed unsafe class FileMapping : IDisposable
{
    private static readonly Lock Registry = new();
    private static volatile FileMapping[] _live = [];
    private static SignalAction? _previous;

    private readonly Descriptor _file;
    private readonly Mapping _range;
    private volatile bool _hasFaulted;

    private FileMapping(Descriptor file, Mapping range) => (_file, _range) = (file, range);

    /// <summary>Whatever was copied since it was last false may be wrong.</summary>
    public bool HasFaulted => _hasFaulted;

    /// <summary>Borrows <paramref name="file"/>. Null if it cannot be mapped, or the address space has no room.</summary>
    public static FileMapping? TryCreate(Descriptor file, long length)
    {
        FileMapping mapping;
        try
        {
            mapping = new FileMapping(file, Mapping.Reserved(length));
        }
        catch (MiniVmmException)
        {
            return null;
        }
        lock (Registry)
        {
            _previous ??= InstallHandler();
            _live = [.. _live, mapping];
        }
        mapping.Remap(0, length);
        if (mapping.HasFaulted)
        {
            mapping.Dispose();
            return null;
        }
        return mapping;
    }

    // The copy must be libc's: the runtime lets a handler in only on a thread that has left managed code.
    public void CopyTo(void* destination, long offset, nuint length) => Native.memcpy(destination, _range.Start + offset, length);

    /// <summary>Asks the CPU to load a range into its cache. It passes over what is not mapped in, and never faults.</summary>
    public void Prefetch(long offset, int length)
    {
        const int CacheLine = 64;
        byte* start = _range.Start + offset;
        for (int at = 0; at < length; at += CacheLine)
        {
            Sse.Prefetch0(start + at);
        }
    }

    /// <summary>One bit for each of up to 64 pages that the page cache holds. Linux claims them all for a file that we could not write.</summary>
    public ulong CachedPages(long offset)
    {
        int count = (int)Math.Min(64, (_range.Length - offset + Mapping.PageSize - 1) / Mapping.PageSize);
        byte* states = stackalloc byte[64];
        ulong cached = 0;
        if (Native.mincore(_range.Start + offset, (nuint)(count * Mapping.PageSize), states) == 0)
        {
            for (int page = 0; page < count; page++)
            {
                cached |= (states[page] & 1UL) << page;
            }
        }
        return cached;
    }

    /// <summary>Starts to read a page into the cache, and does not wait for it.</summary>
    public void Fetch(long offset) => _ = madvise(_range.Start + offset, Mapping.PageSize, MADV_WILLNEED);

    /// <summary>Maps a part afresh, which frees its page tables. Other threads may be copying from it.</summary>
    public void Remap(long offset, long length)
    {
        if (mmap(_range.Start + offset, (size_t)(ulong)Math.Min(length, _range.Length - offset), PROT_READ, MAP_SHARED | MAP_FIXED, _file.Number, offset) == MAP_FAILED)
        {
            _hasFaulted = true;
        }
    }

    public void Dispose()
    {
        lock (Registry)
        {
            _live = [.. _live.Where(mapping => mapping != this)];
        }
        _range.Dispose();
    }

    private static SignalAction InstallHandler()
    {
        SignalAction ours = new() { Handler = (nint)(delegate* unmanaged<int, SignalInfo*, void*, void>)&OnBusError, Flags = SA_SIGINFO }, previous;
        Errno.Check(Native.sigaction(SIGBUS, &ours, &previous), "handle SIGBUS");
        return previous;
    }

    [UnmanagedCallersOnly]
    private static void OnBusError(int signal, SignalInfo* info, void* context)
    {
        foreach (FileMapping mapping in _live)
        {
            Mapping range = mapping._range;
            if (info->Code > 0 && (ulong)((byte*)info->Address - range.Start) < (ulong)range.Length)
            {
                mapping._hasFaulted = true;
                if (mmap(range.Start, (size_t)(ulong)range.Length, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED)
                {
                    return;
                }
            }
        }

        // Not ours. It goes where it would have gone without us.
        SignalAction previous = _previous.GetValueOrDefault();
        if ((previous.Flags & SA_SIGINFO) != 0)
        {
            ((delegate* unmanaged<int, SignalInfo*, void*, void>)previous.Handler)(signal, info, context);
            return;
        }
        _ = Native.sigaction(signal, &previous, null);
        Threads.Signal(Threads.CurrentId, signal);
    }
}
