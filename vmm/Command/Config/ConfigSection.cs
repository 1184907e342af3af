using System.Text.Json;
using MiniVmm.Text;

namespace MiniVmm.Cli.Config;

/// <summary>One JSON object of a config file. It remembers the keys that were asked for, so that it can name any other.</summary>
internal sealed class ConfigSection
{
    private readonly Dictionary<string, JsonElement> _values = [];
    private readonly List<string> _knownKeys = [];
    private readonly string _path;

    /// <param name="element">The object.</param>
    /// <param name="path">Where it is, as in <c>drives[0]</c>. Empty for the whole file.</param>
    public ConfigSection(JsonElement element, string path)
    {
        _path = path;
        if (element.ValueKind != JsonValueKind.Object)
        {
            throw WrongValue(path == "" ? "the whole file" : path, element, "an object, in { }");
        }

        foreach (JsonProperty property in element.EnumerateObject())
        {
            string key = Unescape(() => property.Name);
            if (!_values.TryAdd(key, property.Value))
            {
                throw new MiniVmmException($"{PathOf(key)} is given twice. Remove one.");
            }
        }
    }

    public string PathOf(string key) => _path == "" ? key : $"{_path}.{key}";

    public string? Text(string key) => Find(key) switch
    {
        null => null,
        { ValueKind: JsonValueKind.String } text when Unescape(text.GetString) is var value && !value.Contains('\0') => value,
        { } other => throw WrongValue(PathOf(key), other, "text in quotes, with no NUL character"),
    };

    public string? Choice(string key, params string[] choices) => Text(key) is { } text
        ? Array.Find(choices, choice => choice.Equals(text, StringComparison.OrdinalIgnoreCase))
            ?? throw WrongValue(PathOf(key), _values[key], $"one of {string.Join(", ", choices)}")
        : null;

    public int? Count(string key) => Find(key) switch
    {
        null => null,
        { ValueKind: JsonValueKind.Number } number when number.TryGetDecimal(out decimal value) && decimal.IsInteger(value) && value is > 0 and <= int.MaxValue => (int)value,
        { } other => throw WrongValue(PathOf(key), other, "a whole number above 0, without quotes"),
    };

    public bool Switch(string key) => Find(key) switch
    {
        null or { ValueKind: JsonValueKind.False } => false,
        { ValueKind: JsonValueKind.True } => true,
        { } other => throw WrongValue(PathOf(key), other, "true or false, without quotes"),
    };

    public ConfigSection? Section(string key) => Find(key) is { } value ? new ConfigSection(value, PathOf(key)) : null;

    public ConfigSection[] Sections(string key) => Find(key) switch
    {
        null => [],
        { ValueKind: JsonValueKind.Array } list => [.. list.EnumerateArray().Select((item, index) => new ConfigSection(item, $"{PathOf(key)}[{index}]"))],
        { } other => throw WrongValue(PathOf(key), other, "a list, in [ ]"),
    };

    /// <summary>The paths of those keys that ask for something, as opposed to being absent, empty or off.</summary>
    public string[] InUse(params string[] keys) => [.. keys.Where(key => Find(key) is { } value && AsksForSomething(value)).Select(PathOf)];

    /// <summary>Call this last, once every key that may be here has been asked for.</summary>
    public void RefuseUnknownKeys()
    {
        if (_values.Keys.Except(_knownKeys).FirstOrDefault(key => !IsRemark(key)) is { } unknown)
        {
            string remedy = Spelling.Nearest(unknown, _knownKeys) is { } meant
                ? $"Did you mean \"{meant}\"?"
                : $"Remove it, or use one of: {string.Join(", ", _knownKeys)}.";
            throw new MiniVmmException($"the key \"{Shorten(PathOf(unknown))}\" is unknown. {remedy}");
        }
    }

    private static bool IsRemark(string key) => key is "$schema" or "//" or "_comment";

    private static bool AsksForSomething(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.False => false,
        JsonValueKind.Array => value.GetArrayLength() > 0,
        JsonValueKind.Object => value.GetPropertyCount() > 0,
        _ => value.GetRawText() is not ("\"None\"" or "\"\""),
    };

    private static string Unescape(Func<string?> read)
    {
        try
        {
            return read()!;
        }
        catch (InvalidOperationException)
        {
            throw new MiniVmmException("a \\u escape in it is only half of a letter. Write the letter itself.");
        }
    }

    private static MiniVmmException WrongValue(string where, JsonElement found, string needed) =>
        new($"{where} is {Shorten(found.GetRawText())}. Make it {needed}.");

    private static string Shorten(string text) => text.Length <= 60 ? text : $"{text[..60]}...";

    private JsonElement? Find(string key)
    {
        _knownKeys.Add(key);
        return _values.TryGetValue(key, out JsonElement value) && value.ValueKind != JsonValueKind.Null ? value : null;
    }
}
