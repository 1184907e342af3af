namespace MiniVmm.Devices.FileSystem;

/// <summary>The most that a guest can make the host hold for one share.</summary>
internal sealed record ShareLimits
{
    public const int MaxShares = 8;
    public const int QueueSize = 256;
    public const int MaxTransferBytes = 1 << 20;
    public const int MaxNameBytes = 255;
    public const int MaxLinkBytes = 4095;
    public const int MaxXattrBytes = 1 << 16;

    /// <summary>Folders below the share's own.</summary>
    public const int MaxDepth = 4096;

    /// <summary>Folders that are being listed. One more only costs the oldest a seek.</summary>
    public const int Listings = 8;

    /// <summary>Files and folders that the guest knows by number.</summary>
    public int Nodes { get; init; } = 1 << 18;

    /// <summary>Different files and folders that the guest has open.</summary>
    public int OpenNodes { get; init; } = 1 << 14;

    /// <summary>Descriptors that are kept in case they are needed again.</summary>
    public int IdleDescriptors { get; init; } = 256;

    /// <summary>Files with an owner that only the guest sees.</summary>
    public int Owners { get; init; } = 1 << 16;

    /// <summary>Limits under which all the shares together leave half of this process's descriptors alone.</summary>
    public static ShareLimits ForOneOf(int shares)
    {
        var most = new ShareLimits();
        int each = (int)Math.Min(FileCalls.RaiseDescriptorLimit(), int.MaxValue) / 2 / shares;
        int idle = Math.Min(most.IdleDescriptors, each / 4);
        return most with { IdleDescriptors = idle, OpenNodes = Math.Clamp(each - idle - (2 * Listings), 1, most.OpenNodes) };
    }
}
