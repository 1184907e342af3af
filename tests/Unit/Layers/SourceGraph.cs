using System.Text.RegularExpressions;

namespace MiniVmm.UnitTests.Layers;

/// <summary>Who uses whom, read from the source's words. The compilers' output would not do: it keeps no trace of a constant or an include.</summary>
internal sealed partial class SourceGraph
{
    private const string PublicNamespace = "MiniVmm";

    /// <summary>For each part, the parts that it uses, each with one place that shows it.</summary>
    private readonly Dictionary<string, Dictionary<string, string>> _uses = [];

    public int PartCount => _uses.Count;

    /// <summary>
    /// The parts are namespaces. Public types share one, from the lowest (<c>MiniVmmException</c>) to the highest
    /// (<c>VirtualMachine</c>), so each of its files is a part. Those may use each other, as the files of any namespace may.
    /// </summary>
    public static SourceGraph OfCSharp(Dictionary<string, string> sources)
    {
        var files = sources.Select(source => (Path: source.Key, Code: CodeOf(source.Value), Space: Namespace().Match(source.Value).Groups[1].Value)).ToList();
        static string PartOf(string path, string space) => space == PublicNamespace ? path : space;

        var declared = files
            .SelectMany(file => Names(TypeOrExtension(), file.Code).Select(name => (Name: name, file.Space, Part: PartOf(file.Path, file.Space))))
            .ToLookup(declaration => declaration.Name);
        var graph = new SourceGraph();
        foreach (var (path, code, space) in files)
        {
            foreach (string word in Names(Word(), code))
            {
                // The nearest declaration hides the others.
                var visible = declared[word].Where(declaration => CanSee(code, space, declaration.Space, word));
                graph.Add(PartOf(path, space), visible.OrderBy(declaration => declaration.Space != space).Select(declaration => declaration.Part).FirstOrDefault(), $"{word} in {path}");
            }
        }

        return graph;
    }

    /// <summary>The parts are the files of one program, where a header counts as the C file of its name.</summary>
    public static SourceGraph OfC(Dictionary<string, string> sources)
    {
        var defined = sources
            .Where(source => source.Key.EndsWith(".c", StringComparison.Ordinal))
            .SelectMany(source => Names(ExternalDefinition(), CodeOf(source.Value)).Select(name => (Name: name, Part: Path.GetFileNameWithoutExtension(source.Key))))
            .ToLookup(definition => definition.Name, definition => definition.Part);
        var graph = new SourceGraph();
        foreach (var (path, text) in sources)
        {
            string part = Path.GetFileNameWithoutExtension(path);
            Names(Include(), text).ForEach(header => graph.Add(part, header, $"{header}.h in {path}"));
            if (path.EndsWith(".c", StringComparison.Ordinal))
            {
                Names(UnqualifiedWord(), CodeOf(text)).ForEach(word => graph.Add(part, defined[word].FirstOrDefault(), $"{word} in {path}"));
            }
        }

        return graph;
    }

    /// <summary>The shortest way back from each part that has one, as text.</summary>
    public string[] Cycles() => [.. _uses.Keys.Where(part => !part.EndsWith(".cs", StringComparison.Ordinal)).Select(WayBack).OfType<string>()];

    private static bool CanSee(string code, string from, string space, string name) =>
        $"{from}.".StartsWith($"{space}.", StringComparison.Ordinal)
        || code.Contains($"using {space};", StringComparison.Ordinal)
        || code.Contains($"{space.Split('.')[^1]}.{name}", StringComparison.Ordinal);

    private static List<string> Names(Regex pattern, string text) => [.. pattern.Matches(text).Select(match => match.Groups["name"].Value).Distinct()];

    private static string CodeOf(string source) => CommentOrPlainString().Replace(source, " ");

    private void Add(string user, string? used, string evidence)
    {
        _uses.TryAdd(user, []);
        if (used is not null && used != user)
        {
            _uses[user].TryAdd(used, evidence);
        }
    }

    private string? WayBack(string start)
    {
        var seen = new HashSet<string>();
        var ways = new Queue<(string Part, string Way)>([(start, start)]);
        while (ways.TryDequeue(out var step))
        {
            foreach (var (used, evidence) in _uses.GetValueOrDefault(step.Part, []).Where(use => seen.Add(use.Key)))
            {
                string way = $"{step.Way} uses {used} ({evidence})";
                if (used == start)
                {
                    return way;
                }

                ways.Enqueue((used, $"{way}, which"));
            }
        }

        return null;
    }

    [GeneratedRegex("""//.*|/\*(?s:.*?)\*/|(?<![$"])"(?:[^"\\\n{]|\\.)*"(?!")""")]
    private static partial Regex CommentOrPlainString();

    [GeneratedRegex(@"^namespace ([\w.]+);", RegexOptions.Multiline)]
    private static partial Regex Namespace();

    [GeneratedRegex(@"^(?:public|internal) [a-z ]*(?:class|struct|record|enum|interface) (?<name>[A-Z]\w*)|(?<name>\w+)\(this \w", RegexOptions.Multiline)]
    private static partial Regex TypeOrExtension();

    [GeneratedRegex(@"\b(?<name>[A-Z]\w*)")]
    private static partial Regex Word();

    [GeneratedRegex(@"(?<![.\w]|->|struct |enum )(?<name>[a-z_]\w*)")]
    private static partial Regex UnqualifiedWord();

    [GeneratedRegex(@"^(?!static|extern|typedef)[a-z_A-Z][\w ]*[ *](?<name>[a-z_]\w*)(?:\(|\[| =|;)", RegexOptions.Multiline)]
    private static partial Regex ExternalDefinition();

    [GeneratedRegex("""^#include "(\w+/)?(?<name>\w+)\.h""", RegexOptions.Multiline)]
    private static partial Regex Include();
}
