using System.Globalization;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

/// <summary>Reads what a guest's script printed as lines of a label and a value.</summary>
internal static class GuestReport
{
    public static string Text(this Outcome outcome, string label) =>
        Regex.Match(outcome.Output, $"(?m)^{Regex.Escape(label)} (.*)$") is { Success: true } line
            ? line.Groups[1].Value.Trim()
            : throw new InvalidOperationException($"No '{label}' in {outcome}");

    public static long Number(this Outcome outcome, string label) => long.Parse(outcome.Text(label), CultureInfo.InvariantCulture);
}
