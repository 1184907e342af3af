using System.Text.Json;

namespace MiniVmm.Kit;

/// <summary>How a container image wants its commands run.</summary>
/// <param name="Environment"><c>NAME=VALUE</c> entries.</param>
/// <param name="WorkingFolder">An absolute path.</param>
/// <param name="User">Null is root.</param>
/// <param name="EntryPoint">The image's <c>Entrypoint</c>, and then its <c>Cmd</c>.</param>
internal sealed record ImageSettings(string[] Environment, string WorkingFolder, string? User, string[] EntryPoint)
{
    /// <summary>Reads an image's configuration, as the OCI image format describes it.</summary>
    /// <exception cref="InvalidDataException">It is malformed.</exception>
    public static ImageSettings Read(string file)
    {
        try
        {
            using var document = JsonDocument.Parse(File.ReadAllBytes(file));
            JsonElement? config = Member(document.RootElement, "config");
            return new ImageSettings(
                [.. Words(config, "Env").Where(variable => variable.IndexOf('=', StringComparison.Ordinal) > 0)],
                Path.GetFullPath(Text(config, "WorkingDir") ?? "/", "/"),
                Text(config, "User") is { } user and not ("root" or "0" or "0:0" or "root:root") ? user.TrimEnd(':') : null,
                [.. Words(config, "Entrypoint"), .. Words(config, "Cmd")]);
        }
        catch (Exception error) when (error is JsonException or InvalidOperationException or ArgumentException)
        {
            throw new InvalidDataException("its settings are malformed");
        }
    }

    private static JsonElement? Member(JsonElement? parent, string name) =>
        parent is { } known && known.TryGetProperty(name, out JsonElement value) && value.ValueKind != JsonValueKind.Null ? value : null;

    private static string? Text(JsonElement? parent, string name) => Member(parent, name)?.GetString() is { Length: > 0 } text ? text : null;

    private static string[] Words(JsonElement? parent, string name) =>
        Member(parent, name) is { } list ? [.. list.EnumerateArray().Select(word => word.GetString() ?? "")] : [];
}
