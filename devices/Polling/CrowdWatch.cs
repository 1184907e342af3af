using System.Globalization;
using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Devices.Polling;

/// <summary>Notices other guests, and whatever else wants the host's cores, from the count of runnable threads in <c>/proc/loadavg</c>.</summary>
internal sealed class CrowdWatch(string path, int cores) : IDisposable
{
    private readonly Descriptor? _load = Descriptor.TryOpen(path, LibC.O_RDONLY);

    /// <summary>Whether, even without the calling thread and its <paramref name="helpers"/>, some have to wait for a core.</summary>
    public unsafe bool IsCrowded(int helpers)
    {
        const int Capacity = 128;
        byte* buffer = stackalloc byte[Capacity];
        var text = new ReadOnlySpan<byte>(buffer, _load is null ? 0 : Math.Max((int)LibC.pread(_load.Number, buffer, Capacity, 0), 0));

        // As in "0.52 0.58 0.59 2/467 12345".
        text = text[..Math.Max(text.IndexOf((byte)'/'), 0)];
        return int.TryParse(text[(text.LastIndexOf((byte)' ') + 1)..], CultureInfo.InvariantCulture, out int runnable) && runnable - 1 - helpers > cores;
    }

    public void Dispose() => _load?.Dispose();
}
