using System.Runtime.InteropServices;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>Descriptors to sleep on together, without allocating.</summary>
internal sealed class PollSet(int capacity)
{
    private readonly pollfd[] _watched = new pollfd[capacity];
    private int _count;

    public void Clear() => _count = 0;

    /// <summary>Takes the next index. A null descriptor holds its place and is never readable.</summary>
    public void Add(SafeHandle? descriptor) => _watched[_count++] = new pollfd { fd = (int)(descriptor?.DangerousGetHandle() ?? -1), events = LibC.POLLIN };

    public unsafe void Wait()
    {
        fixed (pollfd* watched = _watched)
        {
            while (LibC.poll(watched, (uint)_count, -1) < 0 && Errno.Last == LibC.EINTR)
            {
            }
        }
    }

    public bool IsReadable(int index) => _watched[index].revents != 0;
}
