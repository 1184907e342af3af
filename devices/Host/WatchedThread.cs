using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>Lets other threads see whether the one that made it is asleep in the kernel.</summary>
internal sealed class WatchedThread : IDisposable
{
    // Opened now, since a confined process may be unable to later.
    private readonly Descriptor? _status = Descriptor.TryOpen("/proc/thread-self/stat", LibC.O_RDONLY);

    /// <summary>False while it runs or waits for a core. True also where /proc does not say.</summary>
    public bool MayBeAsleep()
    {
        // The line is "ID (NAME) STATE ...", and a name has at most 15 bytes.
        Span<byte> line = stackalloc byte[48];
        bool read = _status is not null && LibC.lseek(_status.Number, 0, LibC.SEEK_SET) == 0 && _status.Read(line) == line.Length;
        return !read || line[line.LastIndexOf((byte)')') + 2] != 'R';
    }

    public void Dispose() => _status?.Dispose();
}
