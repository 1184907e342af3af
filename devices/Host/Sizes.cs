using System.Globalization;

namespace MiniVmm.Devices.Host;

/// <summary>Sizes as people write them: 512M, 512mb, 1GiB, 1.5G. Every unit is a power of 1024.</summary>
internal static class Sizes
{
    public const long KiB = 1L << 10;
    public const long MiB = 1L << 20;
    public const long GiB = 1L << 30;

    private const string Units = "KMGT";
    private const long Largest = 1L << 60;

    /// <summary>Reads a size above zero. <paramref name="what"/> names it in the error.</summary>
    public static long Parse(string text, string what, long bareUnit = MiB)
    {
        ReadOnlySpan<char> trimmed = text.AsSpan().Trim();
        int digits = trimmed.LastIndexOfAnyInRange('0', '9') + 1;
        long unit = UnitOf(trimmed[digits..].TrimStart().ToString().ToUpperInvariant(), bareUnit);
        if (unit == 0
            || !decimal.TryParse(trimmed[..digits], NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out decimal count)
            || count > Largest / unit
            || count * unit < 1)
        {
            throw new MiniVmmException($"{what}: '{text}' is not a size. Give a number above zero and a unit, such as 512M or 1.5G.");
        }
        return (long)(count * unit);
    }

    public static string Format(long bytes)
    {
        int power = Math.Min(bytes < KiB ? 0 : (int)long.Log2(bytes) / 10, Units.Length);
        return power == 0
            ? FormattableString.Invariant($"{bytes} bytes")
            : FormattableString.Invariant($"{(double)bytes / (1L << (10 * power)):0.##} {Units[power - 1]}iB");
    }

    private static long UnitOf(string suffix, long bareUnit) => suffix switch
    {
        "" => bareUnit,
        "B" => 1,
        [var letter, .. "" or "B" or "IB"] when Units.IndexOf(letter) is >= 0 and var index => KiB << (10 * index),
        _ => 0,
    };
}
