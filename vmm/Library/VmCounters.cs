namespace MiniVmm;

/// <summary>What a virtual machine has done since it started.</summary>
public sealed record VmCounters
{
    /// <summary>VM exits by KVM's own count, over all vCPUs. Null on a host older than Linux 5.14.</summary>
    public long? Exits { get; init; }

    /// <summary>Those exits by their reason in plain words, where <c>unknown</c> holds the rest. Null without <see cref="VmOptions.ExitReasons"/>.</summary>
    public IReadOnlyDictionary<string, long>? ExitReasons { get; init; }

    /// <summary>The one that the guest uses, so never <see cref="VirtioTransport.Auto"/>.</summary>
    public VirtioTransport Transport { get; init; } = VirtioTransport.Mmio;

    /// <summary>One entry for each disk, in the guest's order.</summary>
    public IReadOnlyList<DiskCounters> Disks { get; init; } = [];

    /// <summary>One entry for each of <see cref="VmOptions.Shares"/>, and then one for <see cref="VmOptions.Root"/>.</summary>
    public IReadOnlyList<ShareCounters> Shares { get; init; } = [];

    /// <summary>Null for a guest with no network.</summary>
    public NetworkCounters? Network { get; init; }
}
