using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Recording;

/// <summary>Serves a disk's requests from a state of its record, in place of the disk. What the guest writes lasts until the next state.</summary>
internal sealed class Replayer : IDiskLayer
{
    private const int CacheBytes = 16 << 20;

    private readonly Lock _lock = new();
    private readonly DiskRecord _record;
    private readonly StateImage _state;

    // A guest's buffers need not end where sectors do.
    private readonly byte[] _bounce = new byte[256 << 10];
    private string? _failure;

    public Replayer(DiskShape shape, string folder)
    {
        FileSizeSignal.Ignore();
        _record = new DiskRecord(folder, CacheBytes);
        _state = new StateImage(_record, shape.Spec.Path, shape.Size);
        _state.UseScratch(SnapshotOverlay.NamelessFile());
    }

    public IDiskLane Wrap(IDiskLane inner, BlockQueue queue) => new Lane(this, inner);

    /// <summary>Throws if the host has failed a request, so that no check is blamed for that.</summary>
    public void Load(CutState? state)
    {
        lock (_lock)
        {
            if (_failure is not null)
            {
                throw new MiniVmmException($"The host could not serve the disk under test: {_failure}. Check the image, and that TMPDIR has room.");
            }
            if (state is not null)
            {
                _state.Load(state);
            }
        }
    }

    public void Dispose()
    {
        _state.Dispose();
        _record.Dispose();
    }

    private void Serve(BlockRequest request)
    {
        lock (_lock)
        {
            try
            {
                if (request.Type is RequestType.Read or RequestType.Write)
                {
                    Transfer(request);
                }
                else if (request.ChangesDisk)
                {
                    _state.Zero(request.Offset, request.Length);
                }
            }
            catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
            {
                (request.Status, _failure) = (RequestStatus.IoError, error.Message.TrimEnd('.'));
            }
        }
    }

    private void Transfer(BlockRequest request)
    {
        for (int done = 0; done < request.Length; done += _bounce.Length)
        {
            Span<byte> piece = _bounce.AsSpan(0, Math.Min(_bounce.Length, request.Length - done));
            if (request.Type == RequestType.Read)
            {
                _state.Read(request.Offset + done, piece);
                request.CopyToGuest(done, piece);
            }
            else
            {
                request.CopyFromGuest(done, piece);
                _state.Write(request.Offset + done, piece);
            }
        }
    }

    private sealed class Lane(Replayer replayer, IDiskLane inner) : LayerLane(inner)
    {
        public override bool MayBlock => true;

        public override bool Start(BlockRequest request)
        {
            replayer.Serve(request);
            return true;
        }
    }
}
