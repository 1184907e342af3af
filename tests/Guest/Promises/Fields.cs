using System.Text.Json;
using System.Text.Json.Nodes;
using System.Xml.Linq;

namespace MiniVmm.GuestTests.Promises;

/// <summary>What a script can depend on in a file of results: the path of each field, with its type.</summary>
internal static class Fields
{
    public static IEnumerable<string> Of(string file) => Path.GetExtension(file) == ".xml"
        ? Of(XDocument.Load(file).Root!, path: "")
        : Of(JsonNode.Parse(File.ReadAllText(file)), path: "");

    // The names of exits are data: which of them occur differs from run to run.
    private static IEnumerable<string> Of(JsonNode? node, string path) => node switch
    {
        JsonObject exits when path.EndsWith(".exit_reasons", StringComparison.Ordinal) => exits.SelectMany(exit => Of(exit.Value, $"{path}.*")),
        JsonObject fields => fields.SelectMany(field => Of(field.Value, $"{path}.{field.Key}")),
        JsonArray items => items.SelectMany(item => Of(item, $"{path}[]")),
        _ when node?.GetValueKind() is JsonValueKind.True or JsonValueKind.False => [$"{path}: Boolean"],
        _ => [$"{path}: {node?.GetValueKind()}"],
    };

    private static IEnumerable<string> Of(XElement element, string path)
    {
        string here = $"{path}/{element.Name}";
        return
        [
            here,
            .. element.Attributes().Select(attribute => $"{here}/@{attribute.Name}"),
            .. element.Elements().SelectMany(child => Of(child, here)),
        ];
    }
}
