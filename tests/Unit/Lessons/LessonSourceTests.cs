using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace MiniVmm.UnitTests.Lessons;

/// <summary>The lessons quote the source, and must change when it does. In a quotation, a line of three dots stands for any text.</summary>
public sealed partial class LessonSourceTests
{
    private static readonly string Folder = FindFolder();

    public static TheoryData<string> Lessons => [.. Directory.GetFiles(Folder, "?-*.md").Select(path => Path.GetFileName(path))];

    [Theory]
    [MemberData(nameof(Lessons))]
    public void Every_quotation_is_in_the_file_that_is_linked_above_it(string lesson)
    {
        string text = Read(lesson);
        MatchCollection quotations = Quotation().Matches(text);

        Assert.NotEmpty(quotations);
        Assert.Equal(CodeFence().Count(text), quotations.Count);
        Assert.All(quotations, quotation =>
        {
            string path = quotation.Groups["path"].Value, code = quotation.Groups["code"].Value;
            string pattern = string.Join(".*", Squeeze(code).Split("...").Select(Regex.Escape));
            Assert.True(Regex.IsMatch(Squeeze(Read(path)), pattern), $"{path} no longer has:\n{code}");
        });
    }

    private static string FindFolder([CallerFilePath] string thisFile = "") => Path.GetFullPath($"{thisFile}/../../../../docs/lessons");

    private static string Read(string path) => File.ReadAllText(Path.Join(Folder, path));

    private static string Squeeze(string code) => string.Concat(code.Where(letter => !char.IsWhiteSpace(letter)));

    [GeneratedRegex(@"\]\((?<path>[^)]+)\):\n\n```(c|csharp)\n(?<code>.*?)```", RegexOptions.Singleline)]
    private static partial Regex Quotation();

    [GeneratedRegex("^```(c|csharp)$", RegexOptions.Multiline)]
    private static partial Regex CodeFence();
}
