namespace MiniVmm;

/// <summary>What one shared folder has done since the virtual machine started.</summary>
public sealed record ShareCounters
{
    /// <summary>Requests of every kind.</summary>
    public long Requests { get; init; }

    /// <summary>Times that the guest rang the host.</summary>
    public long Kicks { get; init; }

    /// <summary>Times that the host interrupted the guest.</summary>
    public long Interrupts { get; init; }
}
