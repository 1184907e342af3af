using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Manual;

/// <summary>
/// Types the commands of each page's <c>console</c> blocks, in order and in one folder. Every line that the page shows must be
/// printed, though its numbers may differ. A command must succeed, unless the page goes on to show its status.
/// </summary>
[Trait("Duration", "Long")]
public sealed partial class TranscriptTests : IDisposable
{
    private const string ShowStatus = "echo $?";
    private const string LeftOut = "...";

    private readonly Scratch _scratch = new();

    public static TheoryData<string> Pages => [.. Directory.GetFiles(Path.Join(Repository.Root, "docs"), "*.md")
        .Append(Path.Join(Repository.Root, "README.md"))
        .Where(page => ConsoleBlock().IsMatch(File.ReadAllText(page)))
        .Select(page => Path.GetRelativePath(Repository.Root, page))];

    public void Dispose()
    {
        Type("for name in $(minivmm list | awk 'NR > 1 { print $1 }'); do minivmm stop $name || true; done");
        _scratch.Dispose();
    }

    [Theory]
    [MemberData(nameof(Pages))]
    public void A_page_shows_what_its_commands_print(string page)
    {
        List<(string Command, string[] Shown)> steps = StepsOf(File.ReadAllText(Path.Join(Repository.Root, page)));

        Assert.NotEmpty(steps);
        foreach ((int index, (string command, string[] shown)) in steps.Index().Where(step => step.Item.Command != ShowStatus))
        {
            bool showsStatus = index + 1 < steps.Count && steps[index + 1].Command == ShowStatus;
            Outcome outcome = Type(command);

            Assert.True($"{outcome.Status}" == (showsStatus ? steps[index + 1].Shown.Single() : "0"), $"{command}\n{outcome}");
            string[] printed = [.. outcome.Output.Split('\n').Select(WithoutNumbers)];
            Assert.All(shown.Where(DoesNotVary), line => Assert.True(printed.Contains(WithoutNumbers(line)), $"No line is '{line}':\n{outcome}"));
        }
    }

    private static List<(string, string[])> StepsOf(string page) =>
    [
        .. from block in ConsoleBlock().Matches(page)
           from step in Step().Matches(block.Groups[1].Value)
           select (step.Groups["command"].Value, step.Groups["shown"].Value.Split('\n', StringSplitOptions.RemoveEmptyEntries)),
    ];

    /// <summary>Only a host with no KVM says that it has none.</summary>
    private static bool DoesNotVary(string line) => !line.Contains(LeftOut) && !line.Contains("no usable KVM");

    private static string WithoutNumbers(string line) => Spaces().Replace(Number().Replace(line, " N "), " ").Trim();

    [GeneratedRegex("```console\n(.*?)```", RegexOptions.Singleline)]
    private static partial Regex ConsoleBlock();

    [GeneratedRegex(@"^\$ (?<command>(.*\\\n)*.*)\n(?<shown>((?!\$ ).*\n)*)", RegexOptions.Multiline)]
    private static partial Regex Step();

    [GeneratedRegex(@"( *\d[\d,.]* *)+")]
    private static partial Regex Number();

    // A column is as wide as its numbers.
    [GeneratedRegex(" +")]
    private static partial Regex Spaces();

    private Outcome Type(string command) => ThisHost.Shell($"export MINIVMM_GUESTS=$PWD/.guests; exec 2>&1\n{command}", _scratch);
}
