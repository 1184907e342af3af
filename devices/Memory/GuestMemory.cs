using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Memory;

/// <summary>A stretch of guest RAM, and the host memory behind it.</summary>
internal readonly record struct MemoryRegion(GuestAddress Start, Mapping Host);

/// <summary>The guest's RAM. Every address that the guest gives passes the one bounds check here.</summary>
internal sealed unsafe class GuestMemory(params MemoryRegion[] regions) : IDisposable
{
    public IReadOnlyList<MemoryRegion> Regions => regions;

    /// <summary>The host's view of an address and how many bytes follow it in its region, or null outside RAM.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public byte* Find(GuestAddress address, out ulong contiguous)
    {
        foreach (ref readonly MemoryRegion region in regions.AsSpan())
        {
            // An address below the region wraps round to a huge offset, so one comparison checks both ends.
            ulong offset = address.Value - region.Start.Value;
            if (offset < (ulong)region.Host.Length)
            {
                contiguous = (ulong)region.Host.Length - offset;
                return region.Host.Start + offset;
            }
        }
        contiguous = 0;
        return null;
    }

    /// <summary>The host's view of a range, or null unless all of it lies in one region.</summary>
    public byte* Translate(GuestAddress address, ulong length)
    {
        byte* start = Find(address, out ulong contiguous);
        return length <= contiguous ? start : null;
    }

    /// <summary>A range that the host chose, and that therefore must be RAM.</summary>
    public Span<byte> Slice(GuestAddress address, int length)
    {
        byte* start = Translate(address, (ulong)length);
        return start != null
            ? new Span<byte>(start, length)
            : throw new ArgumentOutOfRangeException(nameof(address), $"{length} bytes at {address} are not guest RAM");
    }

    public T Read<T>(GuestAddress address)
        where T : unmanaged => MemoryMarshal.Read<T>(Slice(address, sizeof(T)));

    public void Write<T>(GuestAddress address, in T value)
        where T : unmanaged => MemoryMarshal.Write(Slice(address, sizeof(T)), in value);

    public void Dispose()
    {
        foreach (MemoryRegion region in regions)
        {
            region.Host.Dispose();
        }
    }
}
