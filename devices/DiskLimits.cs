using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;

namespace MiniVmm;

/// <summary>What a disk may ask for.</summary>
internal static class DiskLimits
{
    public const int DefaultQueueSize = 256;
    public const int MinQueueSize = 4;
    public const int MaxQueues = FlagPage.MaxQueues;
    public const int MaxRequestBytes = 64 << 20;
    public const long MaxRamDiskBytes = 1024 * Sizes.GiB;

    /// <summary>Refuses a disk whose options are out of range or contradict each other. It opens nothing.</summary>
    public static void Check(DiskSpec disk)
    {
        string? fault = disk switch
        {
            { Path: "" } => "the path is empty. Name an image file, or use ram=SIZE or null=SIZE",
            { Path: { } path } when path.Contains('\0') => "the path holds a NUL character. Name an image file",
            { QueueCount: < 1 or > MaxQueues } => $"num_queues={disk.QueueCount} is out of range. Use 1 to {MaxQueues}",
            { QueueSize: var size } when size is < MinQueueSize or > SplitRings.MaxSize || !int.IsPow2(size) =>
                $"queue_size={size} cannot be used. Use a power of two from {MinQueueSize} to {SplitRings.MaxSize}",
            { BlockSize: not (512 or 1024 or 2048 or 4096) } => $"block_size={disk.BlockSize} cannot be used. Use 512, 1024, 2048 or 4096",
            { Serial: { } serial } when serial.Length > BlockSpec.SerialLength || serial.AsSpan().ContainsAnyExceptInRange(' ', '~') =>
                $"serial={serial} does not fit. Use at most {BlockSpec.SerialLength} printable ASCII characters",
            { Path: null } when disk.Size < disk.BlockSize => $"it is smaller than one block. Give at least {disk.BlockSize} bytes",
            { Path: null, IsNull: false, Size: > MaxRamDiskBytes } => $"a RAM disk holds at most {Sizes.Format(MaxRamDiskBytes)}. Use an image file",
            { Volatile: true } and ({ Path: null } or { ReadOnly: true }) =>
                "it keeps no write past a power cut, so volatile would do nothing. Give an image that is not readonly",
            _ => null,
        };
        if (fault is not null)
        {
            throw disk.Refusal(fault);
        }
    }
}
