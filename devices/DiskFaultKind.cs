namespace MiniVmm;

/// <summary>What a fault does to a request.</summary>
public enum DiskFaultKind
{
    /// <summary>A read fails with an I/O error.</summary>
    ReadError,

    /// <summary>A write, discard or write-zeroes fails with an I/O error, and changes nothing.</summary>
    WriteError,

    /// <summary>A flush fails with an I/O error.</summary>
    FlushError,

    /// <summary>A read succeeds, with one wrong bit in each sector. The image does not change.</summary>
    Corrupt,

    /// <summary>A request completes late.</summary>
    Delay,
}
