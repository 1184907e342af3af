using System.Text;
using System.Text.Json.Nodes;

namespace MiniVmm.GuestTests.Harness;

/// <summary>A folder for one test's files, which the lab sees at the same path.</summary>
internal sealed class Scratch : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory("minivmm-test-").FullName;

    /// <summary>The full path of a file in the folder.</summary>
    public string this[string name] => System.IO.Path.Combine(Path, name);

    /// <returns>The file's full path.</returns>
    public string Write(string name, byte[] content)
    {
        Directory.CreateDirectory(System.IO.Path.GetDirectoryName(this[name])!);
        File.WriteAllBytes(this[name], content);
        return this[name];
    }

    /// <returns>The file's full path.</returns>
    public string Write(string name, string content) => Write(name, Encoding.UTF8.GetBytes(content));

    public string Read(string name) => File.ReadAllText(this[name]);

    /// <summary>Reads a file such as <c>--stats</c> writes: <c>(long)scratch.Json("stats.json")["exits"]!["total"]!</c>.</summary>
    public JsonNode Json(string name) => JsonNode.Parse(Read(name))!;

    public void Dispose() => Directory.Delete(Path, recursive: true);
}
