using System.Globalization;

namespace MiniVmm.Devices;

/// <summary>One <c>NAME</c> or <c>NAME=VALUE</c> of a comma-separated list. <paramref name="Owner"/> names the list in errors.</summary>
internal readonly record struct Setting(string Owner, string Name, string? Value)
{
    public static Setting Parse(string text, string owner) =>
        text.Split('=', 2) is [var name, var value] ? new(owner, name, value) : new(owner, text, null);

    /// <summary>Refuses a list that gives one name two values, since only one of them could count.</summary>
    public static List<Setting> ParseList(IEnumerable<string> fields, string owner)
    {
        List<Setting> settings = [];
        Dictionary<string, string> fieldsByName = [];
        foreach (string field in fields)
        {
            Setting setting = Parse(field, owner);
            if (fieldsByName.TryGetValue(setting.Name, out string? earlier) && earlier != field)
            {
                throw new MiniVmmException($"{owner}: '{earlier}' and '{field}' both set {setting.Name}. Leave one out.");
            }
            fieldsByName[setting.Name] = field;
            settings.Add(setting);
        }
        return settings;
    }

    public bool Switch() => Value is null || Choice("off", "on") == 1;

    public int Number() =>
        int.TryParse(Value, NumberStyles.None, CultureInfo.InvariantCulture, out int number)
            ? number
            : throw Refusal($"Give a whole number, as in {Name}=4");

    /// <summary>The position of the value among <paramref name="choices"/>.</summary>
    public int Choice(params string[] choices) =>
        Array.IndexOf(choices, Value) is >= 0 and var index
            ? index
            : throw Refusal($"Use {Name}={string.Join('|', choices)}");

    public MiniVmmException Refusal(string remedy) =>
        new($"{Owner}: '{(Value is null ? Name : $"{Name}={Value}")}' is not understood. {remedy}.");
}
