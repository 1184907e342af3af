namespace MiniVmm;

/// <summary>Whether a guest may start from a state that an earlier run saved.</summary>
public enum BootMode
{
    /// <summary>Start from a saved state where one fits, and otherwise boot and save one.</summary>
    Auto,

    /// <summary>Boot, and neither read nor save a state.</summary>
    Cold,
}

/// <summary>The spelling of each <see cref="BootMode"/> on the command line and in the environment.</summary>
internal static class BootModes
{
    private const string Variable = "MINIVMM_BOOT";

    public static BootMode Parse(string text, string source) => text switch
    {
        "auto" => BootMode.Auto,
        "cold" => BootMode.Cold,
        _ => throw new MiniVmmException($"{source}: '{text}' is not understood. Use auto or cold."),
    };

    public static BootMode FromEnvironment() =>
        Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } text ? Parse(text, Variable) : BootMode.Auto;
}
