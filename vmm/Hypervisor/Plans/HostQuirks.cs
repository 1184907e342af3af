namespace MiniVmm.Plans;

/// <summary>Where the host that runs a machine falls short of real hardware. Each is false on a real one.</summary>
internal sealed record HostQuirks
{
    public static HostQuirks None { get; } = new();

    /// <summary>Its times say nothing of real hardware's, and a debugger has to be patient with it.</summary>
    public bool IsEmulated { get; init; }

    /// <summary>When one of its CPUs patches code, another may go on running a half-patched copy.</summary>
    public bool RunsStaleCode { get; init; }

    /// <summary>It ignores a guest's debug registers, and does not let KVM intercept <c>int3</c>.</summary>
    public bool LacksDebugRegisters { get; init; }

    /// <summary>A request to one of its block devices costs so much that a miss should fetch its neighbours too.</summary>
    public bool HasSlowBlockDevices { get; init; }

    /// <summary>Its files are another machine's. They are slow, they take no lock, and its own kernel is not among them.</summary>
    public bool HasRemoteFiles { get; init; }
}
