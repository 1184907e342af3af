namespace MiniVmm.Archives;

/// <summary>The values are tar's own type flags.</summary>
internal enum TarKind : byte
{
    File = (byte)'0',
    HardLink = (byte)'1',
    SymbolicLink = (byte)'2',
    CharacterDevice = (byte)'3',
    BlockDevice = (byte)'4',
    Folder = (byte)'5',
    Pipe = (byte)'6',
}

/// <summary>What a tar archive says of one file. Names are <see cref="Devices.Host.ByteText"/>, and nothing here is checked.</summary>
internal sealed record TarEntry(string Name, TarKind Kind)
{
    /// <summary>The permissions, with the set-id and sticky bits.</summary>
    public int Mode { get; init; }

    public uint Uid { get; init; }

    public uint Gid { get; init; }

    public long Size { get; init; }

    /// <summary>When it was modified, since 1970.</summary>
    public long Seconds { get; init; }

    public string Target { get; init; } = "";

    public (uint Major, uint Minor) Device { get; init; }

    public IReadOnlyList<(string Name, byte[] Value)> ExtendedAttributes { get; init; } = [];
}
