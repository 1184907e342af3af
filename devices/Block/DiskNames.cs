namespace MiniVmm.Devices.Block;

/// <summary>What Linux calls the virtio disks that it finds, in their order.</summary>
internal static class DiskNames
{
    /// <summary><c>vda</c> for the first. No machine has more than 26.</summary>
    public static string Of(int index) => $"vd{(char)('a' + index)}";

    public static string PathOf(int index) => $"/dev/{Of(index)}";
}
