namespace MiniVmm.Agent.Copying;

/// <summary>See <c>guestkit/init/builtins/archive.h</c>.</summary>
internal static class ArchiveFormat
{
    public const int MaxName = 4095;
    public const int MaxExtent = 128 * 1024;
}

internal enum EntryKind : uint
{
    End = 1,
    Folder = 2,
    File = 3,
    SymbolicLink = 4,
    HardLink = 5,
    Other = 6,
}

internal readonly record struct EntryHeader(EntryKind Kind, UnixFileMode Mode, long Seconds, uint Nanoseconds, ushort NameLength, ushort TargetLength);

internal readonly record struct ExtentHeader(long Offset, long Length);

/// <summary>Its names are <see cref="Devices.Host.ByteText"/>.</summary>
internal sealed record ArchiveEntry(EntryKind Kind, string Name, string Target = "", UnixFileMode Mode = default, long Seconds = 0, uint Nanoseconds = 0);
