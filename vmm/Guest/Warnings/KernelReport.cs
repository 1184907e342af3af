namespace MiniVmm.Warnings;

/// <summary>One report of trouble.</summary>
/// <param name="Headline">The line that says what it is about.</param>
/// <param name="Text">All of it, safe to print.</param>
internal sealed record KernelReport(string Headline, string Text)
{
    public const string Heading = "The kernel reported trouble:";

    public string Quoted => $"{Heading}\n  | {Text.Replace("\n", "\n  | ", StringComparison.Ordinal)}";

    /// <summary>A report of our own, about what could not be read.</summary>
    public static KernelReport Of(string line) => new(line, line);
}
