using System.Globalization;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>What sysfs says of a block device's queue.</summary>
internal static class BlockDeviceLimits
{
    /// <summary>0 where the number is no block device's, or sysfs is hidden.</summary>
    public static long Read(ulong device, string limit)
    {
        string folder = $"/sys/dev/block/{(device >> 8) & 0xfff}:{(device & 0xff) | ((device >> 12) & 0xffffff00)}";

        // A partition has no queue folder of its own: its disk's is one level up.
        string text = KernelText.Read($"{folder}/queue/{limit}") is { Length: > 0 } own ? own : KernelText.Read($"{folder}/../queue/{limit}");
        return long.TryParse(text, CultureInfo.InvariantCulture, out long value) ? value : 0;
    }
}
