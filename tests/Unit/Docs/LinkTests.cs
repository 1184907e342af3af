using System.Text.RegularExpressions;

namespace MiniVmm.UnitTests.Docs;

/// <summary>The manual hangs together.</summary>
public sealed partial class LinkTests
{
    private static readonly string Readme = Path.Join(Checkout.Root, "README.md");

    private static readonly string[] Manual = Directory.GetFiles(Path.Join(Checkout.Root, "docs"), "*.md", SearchOption.AllDirectories);

    [Fact]
    public void Every_link_leads_to_a_file_and_to_its_heading()
    {
        List<(string Page, string File, string Heading)> links = [.. Manual.Append(Readme).SelectMany(LinksOf)];

        Assert.NotEmpty(links);
        Assert.DoesNotContain(links, link => !Path.Exists(link.File));
        Assert.DoesNotContain(links, link => link.Heading != "" && !AnchorsOf(link.File).Contains(link.Heading));
    }

    [Fact]
    public void The_readme_lists_every_page()
    {
        IEnumerable<string> pages = Manual.Where(page => Path.GetFileName(Path.GetDirectoryName(page)) == "docs");

        Assert.Empty(pages.Except(LinksOf(Readme).Select(link => link.File)));
    }

    private static IEnumerable<(string Page, string File, string Heading)> LinksOf(string page)
    {
        foreach (Match link in Link().Matches(Prose(page)))
        {
            string path = link.Groups["path"].Value;
            string file = path == "" ? page : Path.GetFullPath(path, Path.GetDirectoryName(page)!);
            yield return (page, file, link.Groups["heading"].Value);
        }
    }

    /// <summary>As GitHub makes them.</summary>
    private static IEnumerable<string> AnchorsOf(string page) => Heading().Matches(Prose(page))
        .Select(heading => Punctuation().Replace(heading.Groups[1].Value, "").Replace(' ', '-').ToLowerInvariant());

    private static string Prose(string page) => CodeBlock().Replace(File.ReadAllText(page), "");

    [GeneratedRegex(@"\]\((?!https?:)(?<path>[^)#]*)(#(?<heading>[^)]+))?\)")]
    private static partial Regex Link();

    [GeneratedRegex("^#+ (.*)$", RegexOptions.Multiline)]
    private static partial Regex Heading();

    [GeneratedRegex(@"[^\w -]")]
    private static partial Regex Punctuation();

    [GeneratedRegex("^ *```.*?^ *```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex CodeBlock();
}
