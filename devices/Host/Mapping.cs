using System.Runtime.InteropServices;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Readable and writable memory outside the managed heap. A page costs nothing until it is touched.</summary>
internal sealed unsafe class Mapping : SafeHandle
{
    public const int PageSize = 4096;
    public const int HugePageSize = 2 << 20;

    private readonly long _reserved;
    private readonly List<(long Offset, long Length)> _copies = [];

    private Mapping(void* reservation, long reserved, byte* start, long length)
        : base(invalidHandleValue: 0, ownsHandle: true)
    {
        SetHandle((nint)reservation);
        _reserved = reserved;
        Start = start;
        Length = length;
    }

    public byte* Start { get; }

    public long Length { get; }

    public override bool IsInvalid => handle == 0;

    /// <summary>Zeroed memory in small pages, so that a sparse table stays small.</summary>
    public static Mapping Anonymous(long length)
    {
        void* start = Map(null, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE);
        _ = madvise(start, (size_t)(ulong)length, MADV_NOHUGEPAGE);
        return new Mapping(start, length, (byte*)start, length);
    }

    /// <summary>
    /// Zeroed memory on a huge-page boundary, between inaccessible pages that turn a stray access into a fault.
    /// </summary>
    public static Mapping Guarded(long length, bool hugeTlb = false)
    {
        Mapping mapping = Reserved(length);
        byte* start = mapping.Start;
        try
        {
            Map(start, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | (hugeTlb ? MAP_HUGETLB : MAP_NORESERVE));
        }
        catch (MiniVmmException)
        {
            mapping.Dispose();
            throw;
        }
        _ = madvise(start, (size_t)(ulong)length, MADV_HUGEPAGE);
        // A child process would otherwise make every page copy-on-write, under I/O that is in flight.
        _ = madvise(start, (size_t)(ulong)length, MADV_DONTFORK);
        return mapping;
    }

    /// <summary>Only the addresses for a guarded mapping, for the caller to map something at.</summary>
    public static Mapping Reserved(long length)
    {
        long reserved = length + (2 * HugePageSize);
        void* reservation = Map(null, reserved, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE);
        return new Mapping(reservation, reserved, (byte*)(((long)reservation + HugePageSize) & -HugePageSize), length);
    }

    public static Mapping Shared(Descriptor file, long length, long offset = 0)
    {
        void* start = Map(null, length, PROT_READ | PROT_WRITE, MAP_SHARED, file.Number, offset);
        return new Mapping(start, length, (byte*)start, length);
    }

    /// <summary>Drops pages from the resident set. Only for a file's unchanged pages, which come back as they were.</summary>
    public static void Evict(nuint start, nuint end) => _ = madvise((void*)start, (size_t)(ulong)(end - start), MADV_DONTNEED);

    /// <summary>Puts part of a file in place of a range, copy-on-write.</summary>
    public void MapCopyOf(SafeHandle file, long position, long offset, long length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(offset | length);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(offset, Length - length);
        Map(Start + offset, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE, (int)file.DangerousGetHandle(), position);
        _ = madvise(Start + offset, (size_t)(ulong)length, MADV_DONTFORK);
        _copies.Add((offset, length));
    }

    /// <summary>The offset of each huge page's worth that may hold more than zeros. It touches none of them.</summary>
    public List<long> TouchedChunks()
    {
        const ulong PresentOrSwapped = 3UL << 62;
        using var table = Descriptor.TryOpen("/proc/self/pagemap", O_RDONLY);
        const int Pages = HugePageSize / PageSize;
        ulong* entries = stackalloc ulong[Pages];
        List<long> touched = [];
        for (long offset = 0; offset < Length; offset += HugePageSize)
        {
            bool isKnown = table is not null && pread(table.Number, entries, Pages * sizeof(ulong), (long)(Start + offset) / PageSize * sizeof(ulong)) == Pages * sizeof(ulong);
            if (!isKnown || new Span<ulong>(entries, Pages).ContainsAnyExceptInRange(0UL, ~PresentOrSwapped)
                || _copies.Exists(copy => offset < copy.Offset + copy.Length && copy.Offset < offset + HugePageSize))
            {
                touched.Add(offset);
            }
        }
        return touched;
    }

    public Span<byte> Slice(long offset, int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(offset | (long)length);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(offset, Length - length);
        return new Span<byte>(Start + offset, length);
    }

    protected override bool ReleaseHandle() => munmap((void*)handle, (size_t)(ulong)_reserved) == 0;

    private static void* Map(void* at, long length, int protection, int flags, int file = -1, long offset = 0)
    {
        void* start = mmap(at, (size_t)(ulong)length, protection, flags, file, offset);
        return start != MAP_FAILED
            ? start
            : throw Errno.Failure($"map {Sizes.Format(length)} of memory", "Ask for less, or raise the host's limit.");
    }
}
