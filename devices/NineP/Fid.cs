namespace MiniVmm.Devices.NineP;

/// <summary>What the guest means by one of the numbers that it has chosen: a name, an open file or an extended attribute.</summary>
internal sealed class Fid
{
    public uint Number { get; set; }

    /// <summary>The guest's user, who owns what is made through it.</summary>
    public uint Uid { get; set; }

    public Entry Entry { get; set; } = null!;

    /// <summary>An open file stays the same, whatever becomes of its name.</summary>
    public KnownFile? Opened { get; set; }

    /// <summary>The server's handle. Null where it has not opened the file, as under a root.</summary>
    public ulong? Handle { get; set; }

    public Writing Writing { get; set; }

    public XattrValue Xattr { get; set; }

    public KnownFile File => Opened ?? Entry.File;

    public ulong Node => File.Node;

    public bool IsOnlyAName => Opened is null && Xattr.Bytes is null;
}

/// <summary>An extended attribute on its way to or from the guest.</summary>
/// <param name="Bytes">Its name, if it is to be set, and then its value.</param>
/// <param name="NameBytes">Zero if it is being read.</param>
/// <param name="ValueBytes">The length of the whole value.</param>
/// <param name="Flags">Those of <c>setxattr</c>.</param>
/// <param name="Written">How much of the value has come.</param>
internal readonly record struct XattrValue(byte[]? Bytes, int NameBytes, int ValueBytes, uint Flags = 0, int Written = 0)
{
    public Span<byte> Name => Bytes.AsSpan(0, NameBytes);

    public Span<byte> Value => Bytes.AsSpan(NameBytes, ValueBytes);
}
