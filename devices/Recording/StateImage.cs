using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using static MiniVmm.Devices.Virtio.BlockSpec;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Recording;

/// <summary>The bytes of one state after another, read from the image and the record with no copy of either. For one thread at a time.</summary>
internal sealed class StateImage : IDisposable
{
    private readonly DiskRecord _record;
    private readonly SafeFileHandle? _image;
    private readonly SectorMap _map;
    private SafeFileHandle? _scratch;

    /// <summary>With no <paramref name="imagePath"/>, the disk began as zeros.</summary>
    public StateImage(DiskRecord record, string? imagePath, long size)
    {
        (_record, Size) = (record, size);
        _image = imagePath is null ? null : HostFiles.Open(imagePath, O_RDONLY);
        _map = new SectorMap(size / SectorSize);
    }

    public long Size { get; }

    /// <summary>Changes to another state, and forgets what was written.</summary>
    public void Load(CutState state)
    {
        state.MapInto(_map, _record);
        if (_scratch is not null)
        {
            RandomAccess.SetLength(_scratch, 0);
        }
    }

    /// <summary>Both the offset and the length are whole sectors.</summary>
    public void Read(long offset, Span<byte> destination)
    {
        while (!destination.IsEmpty)
        {
            SectorRun run = _map.RunAt(offset / SectorSize, (offset + destination.Length) / SectorSize);
            Span<byte> part = destination[..(int)(run.Sectors * SectorSize)];
            if (run.Origin == Origin.Record)
            {
                _record.ReadData(run.Data, part);
            }
            else if (run.Origin switch { Origin.Image => _image, Origin.Scratch => _scratch, _ => null } is { } file)
            {
                CachedFile.ReadExactly(file, offset, part);
            }
            else
            {
                part.Clear();
            }
            destination = destination[part.Length..];
            offset += part.Length;
        }
    }

    /// <summary>Takes over an empty file, in which <see cref="Write"/> keeps its bytes.</summary>
    public void UseScratch(Descriptor file)
    {
        _scratch = new SafeFileHandle(file.Number, ownsHandle: true);
        file.SetHandleAsInvalid();
    }

    public void Write(long offset, ReadOnlySpan<byte> source)
    {
        RandomAccess.Write(_scratch!, source, offset);
        _map.Set(new SectorRun(offset / SectorSize, source.Length / SectorSize, Origin.Scratch));
    }

    public void Zero(long offset, int length) => _map.Set(new SectorRun(offset / SectorSize, length / SectorSize, Origin.Zeros));

    /// <summary>Writes the state as a raw image, with holes for its zeros.</summary>
    public void Save(ResultFile file, CancellationToken cancellation)
    {
        file.SetLength(Size);
        byte[] buffer = new byte[32 << 10];
        for (long offset = 0; offset < Size;)
        {
            SectorRun run = _map.RunAt(offset / SectorSize, Size / SectorSize);
            long end = offset + (run.Sectors * SectorSize);
            for (offset = SkipZeros(run.Origin, offset); offset < end; offset = SkipZeros(run.Origin, offset + buffer.Length))
            {
                cancellation.ThrowIfCancellationRequested();
                Span<byte> piece = buffer.AsSpan(0, (int)Math.Min(buffer.Length, end - offset));
                Read(offset, piece);
                if (piece.ContainsAnyExcept((byte)0))
                {
                    file.WriteAt(offset, piece);
                }
            }
            offset = end;
        }
    }

    public void Dispose()
    {
        _map.Dispose();
        _image?.Dispose();
        _scratch?.Dispose();
    }

    private long SkipZeros(Origin origin, long offset)
    {
        if (origin != Origin.Image || _image is null)
        {
            return origin is Origin.Image or Origin.Zeros ? Size : offset;
        }
        return SparseCopy.NextData(_image, offset, Size);
    }
}
