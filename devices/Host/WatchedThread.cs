using System.Globalization;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>Lets other threads see whether the one that made it is asleep in the kernel, and where it runs.</summary>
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

    /// <summary>The CPU on which it runs, or last ran. Null where /proc does not say.</summary>
    public unsafe int? LastCpu()
    {
        const int Capacity = 1024, FieldsAfterName = 37;
        byte* buffer = stackalloc byte[Capacity];
        int length = _status is null ? 0 : (int)LibC.pread(_status.Number, buffer, Capacity, 0);
        var line = new ReadOnlySpan<byte>(buffer, Math.Max(length, 0));
        line = line[(line.LastIndexOf((byte)')') + 1)..];

        int number = 0;
        foreach (Range field in line.Split((byte)' '))
        {
            if (number++ == FieldsAfterName && int.TryParse(line[field], CultureInfo.InvariantCulture, out int cpu))
            {
                return cpu;
            }
        }
        return null;
    }

    public void Dispose() => _status?.Dispose();
}
