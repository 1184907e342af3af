using Microsoft.Win32.SafeHandles;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;

namespace MiniVmm.PowerCuts;

/// <summary>Gives each run of a workload the same input. It reads no more of the source than some run has taken.</summary>
internal sealed class RepeatedInput : IDisposable
{
    private readonly Stream _source;
    private readonly SafeFileHandle _kept;
    private readonly Lock _lock = new();
    private Task<int> _fetch = Task.FromResult(-1);
    private long _length;

    public RepeatedInput(Stream source)
    {
        using Descriptor file = SnapshotOverlay.NamelessFile();
        _source = source;
        _kept = new SafeFileHandle(file.Number, ownsHandle: true);
        file.SetHandleAsInvalid();
    }

    public async Task CopyToAsync(Stream destination, CancellationToken cancellation)
    {
        byte[] chunk = new byte[Frame.MaxPayload];
        for (long position = 0; await AwaitMoreThanAsync(position);)
        {
            int count = RandomAccess.Read(_kept, chunk.AsSpan(0, (int)Math.Min(chunk.Length, Volatile.Read(ref _length) - position)), position);
            await destination.WriteAsync(chunk.AsMemory(0, count), cancellation);
            position += count;
        }
    }

    public void Dispose() => _kept.Dispose();

    /// <summary>False at the source's end.</summary>
    private async Task<bool> AwaitMoreThanAsync(long position)
    {
        while (Volatile.Read(ref _length) == position)
        {
            Task<int> fetch;
            lock (_lock)
            {
                if (_fetch is { IsCompletedSuccessfully: true, Result: not 0 })
                {
                    _fetch = Task.Run(FetchAsync);
                }
                fetch = _fetch;
            }
            if (await fetch == 0)
            {
                break;
            }
        }
        return Volatile.Read(ref _length) > position;
    }

    private async Task<int> FetchAsync()
    {
        byte[] chunk = new byte[Frame.MaxPayload];
        int count = await _source.ReadAsync(chunk);
        RandomAccess.Write(_kept, chunk.AsSpan(0, count), _length);
        Volatile.Write(ref _length, _length + count);
        return count;
    }
}
