namespace MiniVmm.Devices.Storage;

/// <summary>What a cache in front of an image must know, or it would hide errors that the image itself would give.</summary>
/// <param name="Length">Reads past it fail, even where the cache still has the data.</param>
/// <param name="IsShortOfSpace">A write could fail later, so none completes until it has reached the image.</param>
internal sealed record ImageCondition(long Length, bool IsShortOfSpace)
{
    public static readonly ImageCondition Sound = new(long.MaxValue, IsShortOfSpace: false);

    public bool HasLost(StorageOperation operation) => operation.Offset + operation.Length > Length && operation.Command == StorageCommand.Read;
}
