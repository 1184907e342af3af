using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>The ways in which some storage can zero a range: by freeing it, or by keeping it allocated.</summary>
internal readonly record struct ZeroingSupport(bool PunchHole, bool ZeroRange)
{
    /// <summary>A block device zeroes only whole sectors of its own. A file takes any range, and has 0 here.</summary>
    public int SectorSize { get; init; }

    /// <summary>A block device that we hold exclusively lets no other descriptor zero what it has cached.</summary>
    public Descriptor? Through { get; init; }

    public bool Punches(bool mayUnmap) => PunchHole && (mayUnmap || !ZeroRange);

    /// <summary>Tries each past the end of the file, where no data can change.</summary>
    public static unsafe ZeroingSupport OfFile(Descriptor file)
    {
        long beyond = (lseek(file.Number, 0, SEEK_END) + Mapping.PageSize) & -Mapping.PageSize;
        var probe = new StorageOperation(0, null);
        return new ZeroingSupport(ZeroRange: Works(StorageCommand.ZeroRange), PunchHole: Works(StorageCommand.PunchHole));

        bool Works(StorageCommand command)
        {
            probe.Begin(command, file, beyond, Mapping.PageSize);
            probe.Perform();
            return probe.Result == 0;
        }
    }

    /// <summary>The kernel writes a device's zeros itself if it must, but only makes holes where the hardware can.</summary>
    public static ZeroingSupport OfDevice(ulong device) =>
        new(PunchHole: BlockDeviceLimits.Read(device, "discard_max_bytes") > 0 && BlockDeviceLimits.Read(device, "write_zeroes_max_bytes") > 0, ZeroRange: true);
}
