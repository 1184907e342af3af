using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kvm;

/// <summary>Reads KVM's own counters for a set of vCPUs, from any thread and without stopping them.</summary>
internal sealed unsafe class ExitCounters
{
    private readonly Descriptor[] _files;
    private readonly Dictionary<string, long> _offsets = [], _uncounted = [];
    private readonly bool _posted = KvmSupport.PostsInterrupts;

    /// <param name="files">Each vCPU's file of counters. All have the same layout.</param>
    public ExitCounters(Descriptor[] files)
    {
        _files = files;
        KvmStatsHeader header = ReadAt<KvmStatsHeader>(files[0], 0);
        int size = sizeof(KvmStatsDesc) + header.NameSize;
        byte[] descriptions = new byte[size * header.NumDesc];
        ReadAt(files[0], header.DescOffset, descriptions);
        foreach (byte[] description in descriptions.Chunk(size))
        {
            string name = Encoding.ASCII.GetString(description.AsSpan(sizeof(KvmStatsDesc))).TrimEnd('\0');
            _offsets[name] = header.DataOffset + MemoryMarshal.Read<KvmStatsDesc>(description).Offset;
        }
    }

    public long Total => Sum("exits");

    public void CountFromNow()
    {
        foreach (string name in _offsets.Keys)
        {
            _uncounted[name] = Sum(name);
        }
    }

    public ExitCounts Read()
    {
        (long mmio, long portIo, long halt) = (Sum("mmio_exits"), Sum("io_exits"), Sum("halt_exits"));
        (long hostInterrupt, long window, long pageFault) = (Sum("irq_exits"), Sum("irq_window_exits"), Sum("pf_fixed"));
        long known = mmio + portIo + halt + hostInterrupt + window + pageFault;

        // The total is read last, so that it covers its parts while the guest runs on.
        long total = Total;
        return new ExitCounts(total, mmio, portIo, halt, hostInterrupt, window, pageFault, Other: Math.Max(total - known, 0), Sum("irq_injections"), _posted);
    }

    private long Sum(string name)
    {
        long sum = -_uncounted.GetValueOrDefault(name);
        if (_offsets.TryGetValue(name, out long offset))
        {
            foreach (Descriptor file in _files)
            {
                sum += ReadAt<long>(file, offset);
            }
        }

        return sum;
    }

    private static T ReadAt<T>(Descriptor file, long offset)
        where T : unmanaged
    {
        T value = default;
        ReadAt(file, offset, new Span<byte>(&value, sizeof(T)));
        return value;
    }

    private static void ReadAt(Descriptor file, long offset, Span<byte> buffer)
    {
        fixed (byte* start = buffer)
        {
            Errno.Check((int)pread(file.Number, start, buffer.Length, offset), "read KVM's counters");
        }
    }
}
