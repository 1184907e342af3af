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

    // For the time of one request.
    private const int SpareDescriptors = 8;

    // Linux takes more than this for each inode that it keeps.
    private const int GuestBytesPerNode = 1024;

    /// <summary>Folders that are being listed. One more costs the oldest its descriptor.</summary>
    public int Listings { get; init; } = 512;

    /// <summary>Files and folders that the guest knows by number.</summary>
    public int Nodes { get; init; } = 1 << 18;

    /// <summary>Different files and folders that the guest has open.</summary>
    public int OpenNodes { get; init; } = 1 << 14;

    /// <summary>Descriptors that are kept in case they are needed again.</summary>
    public int IdleDescriptors { get; init; } = 256;

    /// <summary>Files with an owner, or anything else, that only the guest sees.</summary>
    public int GuestOnlyFiles { get; init; } = 1 << 20;

    /// <summary>Limits under which all the shares together leave half of this process's descriptors alone.</summary>
    public static ShareLimits ForOneOf(int shares)
    {
        var most = new ShareLimits();
        int each = (int)Math.Min(FileCalls.RaiseDescriptorLimit(), int.MaxValue) / 2 / shares;
        int idle = Math.Min(most.IdleDescriptors, each / 4);
        int listings = Math.Clamp(each / 4, 1, most.Listings);
        return most with
        {
            IdleDescriptors = idle,
            Listings = listings,
            OpenNodes = Math.Clamp(each - idle - listings - SpareDescriptors, 1, most.OpenNodes),
        };
    }

    /// <summary>
    /// With a number for every file that such a guest can remember, so that none has to be taken back.
    /// </summary>
    public ShareLimits ForRootOf(long guestMemoryBytes) =>
        this with { Nodes = (int)Math.Clamp(guestMemoryBytes / GuestBytesPerNode, Nodes, int.MaxValue) };
}
