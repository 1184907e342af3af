namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// One name within a folder. It has no slash and is not a dot or two, so it cannot lead anywhere else.
/// </summary>
internal readonly ref struct EntryName
{
    private EntryName(ReadOnlySpan<byte> terminated) => Terminated = terminated;

    /// <summary>The name's bytes, and a zero.</summary>
    public ReadOnlySpan<byte> Terminated { get; }

    /// <param name="terminated">Host memory, up to and with the first zero.</param>
    /// <param name="name">The name, if it is one.</param>
    public static bool TryCreate(ReadOnlySpan<byte> terminated, out EntryName name)
    {
        bool valid = terminated is [_, .., 0] and not ([(byte)'.', 0] or [(byte)'.', (byte)'.', 0])
            && terminated.Length <= ShareLimits.MaxNameBytes + 1
            && !terminated[..^1].ContainsAny((byte)'/', (byte)0);
        name = valid ? new EntryName(terminated) : default;
        return valid;
    }
}
