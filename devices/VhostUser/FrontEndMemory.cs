using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.VhostUser;

/// <summary>The guest RAM that a front end shares, mapped into this process.</summary>
internal sealed class FrontEndMemory : IDisposable
{
    private readonly RegionDescription[] _described;

    private FrontEndMemory(RegionDescription[] described, GuestMemory guest) => (_described, Guest) = (described, guest);

    public GuestMemory Guest { get; }

    public static unsafe FrontEndMemory Map(VhostMessage table)
    {
        uint count = table.Read<uint>();
        if (count > VhostChannel.MaxDescriptors)
        {
            throw table.Violation($"has more than {VhostChannel.MaxDescriptors} regions");
        }
        RegionDescription[] described =
            [.. Enumerable.Range(0, (int)count).Select(index => table.Read<RegionDescription>(sizeof(ulong) + (index * sizeof(RegionDescription))))];
        List<MemoryRegion> regions = [];
        try
        {
            foreach (RegionDescription region in described)
            {
                using Descriptor file = table.TakeDescriptor() ?? throw table.Violation("lacks a region's file");

                // Touching a page past the end of the file would raise SIGBUS.
                ulong fileSize = (ulong)(long)file.Status().st_size;
                if (region.FileOffset > fileSize || region.Size > fileSize - region.FileOffset)
                {
                    throw table.Violation("has a region that is larger than its file");
                }
                regions.Add(new MemoryRegion(new GuestAddress(region.GuestAddress), Mapping.Shared(file, (long)region.Size, (long)region.FileOffset)));
            }
        }
        catch (MiniVmmException)
        {
            regions.ForEach(region => region.Host.Dispose());
            throw;
        }
        return new FrontEndMemory(described, new GuestMemory([.. regions]));
    }

    /// <summary>The guest address of one of the front end's own pointers, or null if it is in no region.</summary>
    public GuestAddress? Translate(ulong frontEndAddress) => _described
        .Where(region => frontEndAddress - region.FrontEndAddress < region.Size)
        .Select(region => (GuestAddress?)new GuestAddress(region.GuestAddress + (frontEndAddress - region.FrontEndAddress)))
        .FirstOrDefault();

    public void Dispose() => Guest.Dispose();
}
