namespace MiniVmm.Devices.FileSystem;

/// <summary>The low bits of a mode.</summary>
internal static class Modes
{
    public const uint SetUserId = 0b100_000_000_000;
    public const uint SetGroupId = 0b010_000_000_000;
    public const uint SetId = SetUserId | SetGroupId;
    public const uint OwnerReads = 0b100_000_000;
    public const uint OwnerWrites = 0b010_000_000;
    public const uint OwnerSearches = 0b001_000_000;
    public const uint GroupRuns = 0b000_001_000;
    public const uint Rights = 0b111_111_111;
    public const uint All = 0b111_111_111_111;
}
