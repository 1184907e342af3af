using MiniVmm.Devices.Host;
using static MiniVmm.Devices.Virtio.BlockSpec;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// What an image held before each of its latest changes, page by page, in a ring of a fixed size. To forget the oldest
/// is always right, since a disk may store a write whenever it likes. For one thread at a time.
/// </summary>
/// <param name="image">It is taken over.</param>
/// <param name="pages">How many the ring holds.</param>
internal sealed unsafe class UndoLog(Descriptor image, int pages) : IDisposable
{
    private const int PageSize = Mapping.PageSize;

    private readonly Mapping _before = Mapping.Anonymous((long)pages * PageSize);
    private readonly Piece[] _pieces = new Piece[pages];
    private long _start;

    /// <summary>The piece that lies in the first slot. An empty ring starts there again, and so touches little memory.</summary>
    private long _origin;

    /// <summary>How many pieces there have ever been.</summary>
    public long End { get; private set; }

    /// <summary>Call it before the range changes.</summary>
    public void Remember(long offset, int length)
    {
        if (_start == End)
        {
            _origin = End;
        }

        long change = End;
        long end = offset + length;
        while (offset < end)
        {
            int slot = SlotOf(End);
            long firstPage = offset & -PageSize;
            int count = (int)Math.Min(pages - slot, (end - firstPage + PageSize - 1) / PageSize);
            long read = pread(image.Number, PageIn(slot), count * PageSize, firstPage);
            for (int page = 0; page < count; page++)
            {
                long next = Math.Min(end, firstPage + ((page + 1L) * PageSize));
                _pieces[slot + page] = new Piece(change, offset, (int)(next - offset));
                offset = next;
            }
            End += count;
            Forget(read < offset - firstPage ? End : End - pages);
        }
    }

    /// <summary>The changes before this value of <see cref="End"/> can no longer be lost.</summary>
    public void Forget(long end) => _start = Math.Max(_start, end);

    /// <summary>Loses some changes whole and some pages of others. Each sector then holds the last change to it that was kept.</summary>
    /// <returns>False if the image refused a write, with the cause in <see cref="Errno.Last"/>.</returns>
    public bool TryLoseSome(Random random)
    {
        const int OneTornIn = 4;
        double chance = random.NextDouble();
        HashSet<long> keptSectors = [];
        long change = -1;
        double pageChance = 0;
        for (long number = End - 1; number >= _start; number--)
        {
            int slot = SlotOf(number);
            Piece piece = _pieces[slot];
            if (piece.Change != change)
            {
                change = piece.Change;
                int wholeChance = random.NextDouble() < chance ? 1 : 0;
                pageChance = random.Next(OneTornIn) == 0 ? 0.5 : wholeChance;
            }

            if (random.NextDouble() >= pageChance)
            {
                keptSectors.UnionWith(piece.Sectors);
            }
            else if (!TryRestore(slot, keptSectors))
            {
                return false;
            }
        }

        Forget(End);
        return fdatasync(image.Number) == 0;
    }

    public void Dispose()
    {
        _before.Dispose();
        image.Dispose();
    }

    private bool TryRestore(int slot, HashSet<long> keptSectors)
    {
        Piece piece = _pieces[slot];
        long end = piece.Offset + piece.Length;
        for (long from = piece.Offset, to; from < end; from = to + SectorSize)
        {
            to = from;
            while (to < end && !keptSectors.Contains(to / SectorSize))
            {
                to += SectorSize;
            }

            int length = (int)(to - from);
            if (length > 0 && pwrite(image.Number, PageIn(slot) + (from % PageSize), length, from) != length)
            {
                return false;
            }
        }
        return true;
    }

    private int SlotOf(long number) => (int)((number - _origin) % pages);

    private byte* PageIn(int slot) => _before.Start + ((long)slot * PageSize);

    /// <summary>The part of a change that lies in one page.</summary>
    private readonly record struct Piece(long Change, long Offset, int Length)
    {
        public IEnumerable<long> Sectors
        {
            get
            {
                for (long at = Offset; at < Offset + Length; at += SectorSize)
                {
                    yield return at / SectorSize;
                }
            }
        }
    }
}
