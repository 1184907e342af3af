namespace MiniVmm.Bench.Drawing;

/// <summary>How a measured number is written: no more digits than a noisy machine can justify.</summary>
internal static class Figure
{
    public const string Absent = "-";

    public static string Format(double? value) => value switch
    {
        null => Absent,
        0 => "0",
        >= 100 => $"{value:N0}",
        >= 10 => $"{value:0.#}",
        >= 0.1 => $"{value:F2}",
        >= 0.0001 => $"{value:F4}",
        _ => "<0.0001",
    };

    /// <summary>The short form, for a chart's axis.</summary>
    public static string Abbreviate(double value) => value switch
    {
        >= 1e6 => $"{value / 1e6:0.#}M",
        >= 999.5 => $"{value / 1e3:0.#}k",
        _ => $"{value:0.##}",
    };
}
