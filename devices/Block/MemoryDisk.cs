using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.Block;

/// <summary>A RAM disk, or a null disk that holds nothing. They show what the virtual path costs without any storage.</summary>
internal sealed class MemoryDisk(DiskSpec spec) : IDisk, IDiskLane
{
    private readonly Mapping? _ram = spec.IsNull ? null : Mapping.Guarded(spec.Size);

    public DiskShape Shape { get; } =
        new(spec, spec.Size - (spec.Size % spec.BlockSize), spec.BlockSize, CanDiscard: !spec.ReadOnly, CanWriteZeroes: !spec.ReadOnly);

    public string EngineName => _ram is null ? "null" : "ram";

    public bool NeedsAttention => false;

    public bool MayBlock => false;

    public Descriptor? Doorbell => null;

    public IDiskLane OpenLane(IReadOnlyList<BlockRequest> slots) => this;

    public bool Start(BlockRequest request)
    {
        if (_ram is not null)
        {
            Serve(request, _ram.Slice(request.Offset, request.Length));
        }
        else if (request.Type == RequestType.Read)
        {
            foreach (Span<byte> buffer in request.Data(0, request.Length))
            {
                buffer.Clear();
            }
        }
        return true;
    }

    public void Submit()
    {
        // Every request finished as it started.
    }

    public BlockRequest? TryFinish() => null;

    public void Export(string copy)
    {
        if (_ram is null || spec.ReadOnly)
        {
            return;
        }
        using SafeFileHandle file = HostFiles.Open(copy, LibC.O_WRONLY);
        foreach (long offset in _ram.TouchedChunks().Where(offset => offset < Shape.Size))
        {
            SparseCopy.WriteUnlessZero(file, _ram.Slice(offset, (int)Math.Min(Mapping.HugePageSize, Shape.Size - offset)), offset);
        }
    }

    public void Dispose() => _ram?.Dispose();

    private static void Serve(BlockRequest request, Span<byte> range)
    {
        switch (request.Type)
        {
            case RequestType.Read:
                request.CopyToGuest(0, range);
                break;
            case RequestType.Write:
                request.CopyFromGuest(0, range);
                break;
            case RequestType.Discard or RequestType.WriteZeroes:
                Release(range);
                break;
        }
    }

    /// <summary>Zeroes a range by giving its whole pages back to the host.</summary>
    private static unsafe void Release(Span<byte> range)
    {
        fixed (byte* start = range)
        {
            int head = Math.Min((int)(-(long)start & (Mapping.PageSize - 1)), range.Length);
            int pages = (range.Length - head) & -Mapping.PageSize;
            bool released = LibC.madvise(start + head, pages, LibC.MADV_DONTNEED) == 0;
            range[..head].Clear();
            range[(released ? head + pages : head)..].Clear();
        }
    }
}
