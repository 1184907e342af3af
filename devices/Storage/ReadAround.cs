using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Devices.Storage;

/// <summary>Fills the page cache in large pieces, for storage on which a request costs far more than its bytes do.</summary>
internal sealed class ReadAround(Descriptor file)
{
    private const long Piece = Sizes.MiB;

    private long _lastEnd = -1;
    private long _lastFetched = -1;

    /// <summary>Fetches the piece around a miss, and the one ahead of a reader that goes straight on.</summary>
    public void Follow(StorageOperation read, bool wasCached)
    {
        long end = read.Offset + read.Length;
        if (!wasCached)
        {
            Fetch(read.Offset / Piece);
        }
        if (read.Offset == _lastEnd && read.Offset / Piece != end / Piece)
        {
            Fetch((end / Piece) + 1);
        }
        _lastEnd = end;
    }

    private void Fetch(long piece)
    {
        if (piece != _lastFetched)
        {
            _lastFetched = piece;
            _ = LibC.posix_fadvise(file.Number, piece * Piece, Piece, LibC.POSIX_FADV_WILLNEED);
        }
    }
}
