namespace MiniVmm;

/// <summary>What the network device has done since the virtual machine started.</summary>
public sealed record NetworkCounters
{
    /// <summary>Frames, in both directions.</summary>
    public long Requests { get; init; }

    /// <summary>Times that the guest rang the host.</summary>
    public long Kicks { get; init; }

    /// <summary>Times that the host interrupted the guest.</summary>
    public long Interrupts { get; init; }
}
