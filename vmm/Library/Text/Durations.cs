using System.Globalization;

namespace MiniVmm.Text;

/// <summary>Reads times such as <c>30s</c>, <c>1.5m</c> and <c>90</c>.</summary>
internal static class Durations
{
    /// <summary>The runtime's timers reach a little further than this.</summary>
    public static readonly TimeSpan Longest = TimeSpan.FromDays(45);

    public static TimeSpan Parse(string text, string what)
    {
        string trimmed = text.Trim().ToLowerInvariant();
        int unitStart = trimmed.AsSpan().LastIndexOfAnyInRange('0', '9') + 1;
        double? unitSeconds = trimmed[unitStart..].TrimStart() switch
        {
            "ms" => 0.001,
            "" or "s" or "sec" => 1,
            "m" or "min" => 60,
            "h" => 60 * 60,
            "d" => 24 * 60 * 60,
            _ => null,
        };

        bool isNumber = double.TryParse(trimmed[..unitStart], NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double count);
        return isNumber && count * unitSeconds is > 0 and double seconds && seconds <= Longest.TotalSeconds
            ? TimeSpan.FromSeconds(seconds)
            : throw new MiniVmmException($"{what}: '{text}' is not a time above 0 and up to {Longest.Days} days. Write it as in 500ms, 30s, 5m or 2h; a bare number is seconds.");
    }
}
