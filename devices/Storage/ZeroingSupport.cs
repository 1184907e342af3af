using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>The ways in which some storage can zero a range: by freeing it, or by keeping it allocated.</summary>
internal readonly record struct ZeroingSupport(bool PunchHole, bool ZeroRange)
{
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
    public static ZeroingSupport OfDevice(ulong device)
    {
        var link = new DirectoryInfo($"/sys/dev/block/{(device >> 8) & 0xfff}:{(device & 0xff) | ((device >> 12) & 0xffffff00)}");
        string? folder = link.Exists ? link.ResolveLinkTarget(returnFinalTarget: true)?.FullName : null;
        return new ZeroingSupport(PunchHole: folder is not null && HasLimit("discard_max_bytes") && HasLimit("write_zeroes_max_bytes"), ZeroRange: true);

        // A partition has no queue folder of its own: its disk's is one level up.
        bool HasLimit(string name) =>
            Array.Find([$"{folder}/queue/{name}", $"{folder}/../queue/{name}"], File.Exists) is { } limit && File.ReadAllText(limit).Trim() != "0";
    }
}
