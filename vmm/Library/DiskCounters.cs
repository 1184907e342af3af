namespace MiniVmm;

/// <summary>What one disk has done since the virtual machine started.</summary>
public sealed record DiskCounters
{
    /// <summary>The mode in effect, which depends on the guest's driver as well as on <see cref="VmOptions.Io"/>.</summary>
    public IoMode Mode { get; init; }

    /// <summary>Requests of every kind.</summary>
    public long Requests { get; init; }

    /// <summary>Requests that failed.</summary>
    public long Errors { get; init; }

    /// <summary>Bytes that the guest read.</summary>
    public long BytesRead { get; init; }

    /// <summary>Bytes that the guest wrote.</summary>
    public long BytesWritten { get; init; }

    /// <summary>Times that the guest rang the host.</summary>
    public long Kicks { get; init; }

    /// <summary>Times that the host interrupted the guest.</summary>
    public long Interrupts { get; init; }
}
