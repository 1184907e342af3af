namespace MiniVmm.Cli.Doctor;

/// <summary>One thing that <c>minivmm doctor</c> looked at.</summary>
/// <param name="Topic">What it is about, in a word or two.</param>
/// <param name="IsFine">False when there is something to mend.</param>
/// <param name="Text">What was found, and then how to mend it.</param>
internal sealed record Finding(string Topic, bool IsFine, string Text)
{
    public override string ToString() => $"{(IsFine ? "ok" : "mend"),-5} {Topic,-14} {Text}";
}
