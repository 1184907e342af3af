namespace MiniVmm;

/// <summary>When to run a guest in the lab: an emulated host that has KVM, for machines that have none.</summary>
public enum LabUse
{
    /// <summary>Only where this host's KVM is missing or unusable.</summary>
    Auto,

    /// <summary>Even where this host's KVM would do.</summary>
    Always,

    /// <summary>Fail where this host's KVM is missing or unusable.</summary>
    Never,
}

/// <summary>The spelling of each <see cref="LabUse"/> on the command line and in the environment.</summary>
internal static class LabUseNames
{
    private const string Variable = "MINIVMM_LAB";

    public static LabUse Parse(string text, string source) => text switch
    {
        "auto" => LabUse.Auto,
        "always" => LabUse.Always,
        "never" => LabUse.Never,
        _ => throw new MiniVmmException($"{source}: '{text}' is not understood. Use auto, always or never."),
    };

    public static LabUse FromEnvironment() =>
        Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } text ? Parse(text, Variable) : LabUse.Auto;
}
