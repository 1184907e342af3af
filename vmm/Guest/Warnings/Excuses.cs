using System.Text.RegularExpressions;

namespace MiniVmm.Warnings;

/// <summary>The patterns of <c>--allow-warning</c>.</summary>
internal sealed class Excuses(IEnumerable<string> patterns)
{
    private readonly Regex[] _patterns = [.. patterns.Select(Compile)];

    public bool Cover(KernelReport report) => Array.Exists(_patterns, pattern => pattern.IsMatch(report.Text));

    private static Regex Compile(string pattern)
    {
        Regex regex;
        try
        {
            // Set in the pattern, since the constructor that takes options would bring a second engine into the executable.
            regex = new Regex($"(?m){pattern}");
        }
        catch (RegexParseException error)
        {
            throw new MiniVmmException($"--allow-warning: '{pattern}' is not a regular expression ({error.Error}). Put a backslash before each of ()[]+*? that stands for itself.");
        }

        // An unset shell variable, or a stray bar, would switch the check off unseen.
        return regex.IsMatch("") ? throw new MiniVmmException($"--allow-warning: '{pattern}' matches even no text, so it would excuse every report. Give words from the one that you mean.") : regex;
    }
}
