using MiniVmm.Devices.Block;
using MiniVmm.Lab.Shares;
using MiniVmm.Lab.Window;

namespace MiniVmm.Lab;

/// <summary>The size and shape of the emulated host.</summary>
internal sealed record LabOptions
{
    public const int MaxCpus = 64;
    public const int MaxImages = 24;
    public const long MinMemoryBytes = 256L << 20;
    public const long MaxMemoryBytes = 512L << 30;

    /// <summary>The CPUs that work may use. They are numbered from 1, since the lab has one more that stays idle.</summary>
    public int Cpus { get; init; } = 2;

    /// <summary>The host gives memory only as the lab touches it.</summary>
    public long MemoryBytes { get; init; } = 4L << 30;

    /// <summary>NUMA nodes, which share the CPUs and the memory evenly.</summary>
    public int Nodes { get; init; } = 1;

    /// <summary>Each becomes a disk of the lab, whose page cache then serves it. The caller keeps them open and locked.</summary>
    public IReadOnlyList<DiskImage> Images { get; init; } = [];

    /// <summary>The memory that the lab shares with this process. Null gives it some that nobody looks at.</summary>
    public HostWindow? Window { get; init; }

    /// <summary>Where a machine in the lab leaves the requests of each of its shares.</summary>
    public IReadOnlyList<MailboxServer> Mailboxes { get; init; } = [];

    /// <summary>The lab neither reads nor saves a state.</summary>
    public bool BootsCold { get; init; }

    /// <summary>What a warm lab should have running already.</summary>
    public ILabResident? Resident { get; init; }

    /// <summary>How long a running lab may leave a ping unanswered.</summary>
    public TimeSpan Patience { get; init; } = TimeSpan.FromSeconds(30);

    public long WindowAddress => WindowLayout.AddressAbove(MemoryBytes);

    public void Check()
    {
        Require(Cpus is >= 1 and <= MaxCpus, $"The lab cannot have {Cpus} CPUs. Choose 1 to {MaxCpus}.");
        Require(Nodes >= 1 && Nodes <= Cpus, $"The lab cannot have {Nodes} NUMA nodes on {Cpus} CPUs. Choose 1 to {Cpus}, or add CPUs.");
        Require(MemoryBytes >= MinMemoryBytes * Nodes && MemoryBytes <= MaxMemoryBytes,
            $"The lab cannot have {MemoryBytes >> 20} MiB of memory. Choose {(MinMemoryBytes * Nodes) >> 20}M to {MaxMemoryBytes >> 30}G.");
        Require(Images.Count <= MaxImages, $"The lab cannot attach {Images.Count} images. Use at most {MaxImages}, or RAM disks.");
    }

    private static void Require(bool condition, string refusal)
    {
        if (!condition)
        {
            throw new MiniVmmException(refusal);
        }
    }
}
