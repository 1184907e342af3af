using System.Text.RegularExpressions;
using System.Xml.Linq;

namespace MiniVmm.UnitTests.Layers;

public sealed class LayerTests
{
    /// <summary>From the top. Each may use only those after it.</summary>
    private static readonly string[] Projects = ["vmm/Command", "vmm/Bench", "vmm/Library", "vmm/Lab", "vmm/Guest", "vmm/Hypervisor", "devices"];

    /// <summary>Each folder of <c>guestkit</c> is one program, together with the folders beneath it.</summary>
    public static TheoryData<string> CPrograms =>
        [.. Checkout.Find("*.c", "guestkit").Select(path => string.Join('/', path.Split('/')[..2])).Distinct()];

    [Fact]
    public void Each_project_refers_only_to_those_below_it()
    {
        string[] projects = Checkout.Find("*.csproj", "vmm", "devices");

        Assert.Equal(Projects.Order(), projects.Select(Path.GetDirectoryName).Order());
        Assert.All(projects, project => Assert.Empty(ReferencesOf(project).Except(Projects.SkipWhile(layer => layer != Path.GetDirectoryName(project)).Skip(1))));
    }

    [Theory]
    [InlineData("Boot")]
    [InlineData("Device")]
    [InlineData("Exercise")]
    public void The_sample_stands_on_the_hypervisor_alone(string name) => Assert.Equal(["vmm/Hypervisor"], ReferencesOf($"samples/{name}/MiniVmm.Samples.{name}.csproj"));

    [Fact]
    public void Above_the_lab_only_what_launches_one_names_it() => Assert.Equal(
        ["vmm/Bench/Runs/KvmTask.cs", "vmm/Command/Doctor/LabCheck.cs", "vmm/Command/Lab/LabCommand.cs", "vmm/Command/Lab/MonitorCommand.cs", "vmm/Library/Launching/Venue.cs"],
        FilesThatMatch(@"\bMiniVmm\.Lab\b|(?<!\.)\bLab\.(Lab|Remote|Shares)", Projects.TakeWhile(project => project != "vmm/Lab")));

    [Fact]
    public void Below_the_lab_nothing_looks_for_it() =>
        Assert.Empty(FilesThatMatch(@"minivmm\.lab|/proc/cmdline", Projects.SkipWhile(project => project != "vmm/Lab").Skip(1)));

    [Fact]
    public void No_namespaces_form_a_cycle() => AssertNoCycle(SourceGraph.OfCSharp(Sources("*.cs", Projects)));

    [Theory]
    [MemberData(nameof(CPrograms))]
    public void No_c_files_form_a_cycle(string folder) => AssertNoCycle(SourceGraph.OfC(new(Sources("*.c", folder).Concat(Sources("*.h", folder)))));

    [Theory]
    [InlineData("using MiniVmm.Top.Below;", "Low", 2)]
    [InlineData("", "Below.Low", 2)]
    [InlineData("", "Low", 0)]
    [InlineData("using MiniVmm.Top.Below;", "\"Low\" // Low", 0)]
    public void A_cycle_is_found_even_where_one_way_needs_no_using(string imports, string use, int partsInCycle) => Assert.Equal(
        partsInCycle,
        SourceGraph.OfCSharp(new()
        {
            ["High.cs"] = $"{imports}\nnamespace MiniVmm.Top;\ninternal static class High {{ object A = {use}\n; }}",
            ["Low.cs"] = "namespace MiniVmm.Top.Below;\ninternal sealed record Low(High B);",
        }).Cycles().Length);

    [Theory]
    [InlineData("void ping(void) { pong(); }", 2)]
    [InlineData("#include \"b.h\"\nvoid ping(void) { }", 2)]
    [InlineData("#include \"folder/b.h\"\nvoid ping(void) { }", 2)]
    [InlineData("void ping(void) { /* pong() */ }", 0)]
    public void A_cycle_is_found_even_behind_a_shared_header(string first, int partsInCycle) =>
        Assert.Equal(partsInCycle, SourceGraph.OfC(new() { ["a.c"] = first, ["b.c"] = "int *pong(void) { ping(); }" }).Cycles().Length);

    private static IEnumerable<string> FilesThatMatch(string pattern, IEnumerable<string> projects) =>
        Sources("*.cs", [.. projects]).Where(source => Regex.IsMatch(source.Value, pattern)).Select(source => source.Key).Order(StringComparer.Ordinal);

    private static void AssertNoCycle(SourceGraph graph)
    {
        Assert.NotEqual(0, graph.PartCount);
        Assert.True(graph.Cycles() is [], string.Join('\n', graph.Cycles()));
    }

    private static Dictionary<string, string> Sources(string pattern, params string[] folders) => Checkout.Find(pattern, folders).ToDictionary(path => path, Checkout.Read);

    private static IEnumerable<string?> ReferencesOf(string project) =>
        from reference in XDocument.Parse(Checkout.Read(project)).Descendants("ProjectReference")
        select Path.GetRelativePath(Checkout.Root, Path.Join(Checkout.Root, project, "..", (string?)reference.Attribute("Include"), ".."));
}
