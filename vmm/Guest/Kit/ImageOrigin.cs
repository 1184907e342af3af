using System.Text.Json;
using System.Text.RegularExpressions;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>A container image, spelt as skopeo spells it. skopeo fetches it with the user's logins, and checks each part's digest.</summary>
internal sealed partial class ImageOrigin : Origin
{
    private const string Registry = "docker://", Layout = "oci:";
    private const long MaxJsonBytes = 16 * Sizes.MiB;

    private static readonly string[] Transports = [Registry, Layout, "oci-archive:", "docker-archive:"];

    private readonly string _reference;

    /// <summary>The file that changes when an image on this host does.</summary>
    private readonly string? _localFile;

    public ImageOrigin(string text)
    {
        Shown = text;
        string transport = Transports.First(prefix => text.StartsWith(prefix, StringComparison.Ordinal));
        if (transport == Registry)
        {
            // skopeo takes a tag or a digest. Given both, Docker goes by the digest.
            _reference = TagBeforeDigest().Replace(text, "");
            return;
        }

        string[] parts = text[transport.Length..].Split(':', 2);
        string path = parts[0] == "" ? "" : HostFiles.FullPath(parts[0]);
        _localFile = transport == Layout ? Path.Join(path, "index.json") : path;
        _reference = string.Join(':', [$"{transport}{path}", .. parts[1..]]);
        if (!File.Exists(_localFile))
        {
            throw new MiniVmmException($"Cannot open the image {text}: there is no file '{_localFile}'. Check its path.");
        }
    }

    public override string Shown { get; }

    public override string Key => _reference;

    public override bool IsRemote => _localFile is null;

    /// <summary>As Docker does, it lets a registry on this host do without TLS.</summary>
    private bool IsOnLoopback => Loopback().IsMatch(_reference);

    /// <summary>A file or folder of the same name wins.</summary>
    public static bool IsImage(string? text) =>
        text is not null && Transports.Any(prefix => text.StartsWith(prefix, StringComparison.Ordinal)) && !Path.Exists(text);

    public override async Task<string?> ReadVersionAsync(CancellationToken cancellation)
    {
        if (_localFile is not null)
        {
            return VersionOfFile(_localFile);
        }

        if (_reference.Contains("@sha256:", StringComparison.Ordinal))
        {
            return _reference;
        }

        string[] trust = IsOnLoopback ? ["--tls-verify=false"] : [];
        return await SkopeoAsync(["--command-timeout", "20s", "inspect", "--raw", .. trust, _reference], cancellation).ConfigureAwait(false);
    }

    public override async Task<Fetched> FetchAsync(string folder, CancellationToken cancellation)
    {
        string image = Path.Join(folder, "image");
        string[] trust = IsOnLoopback ? ["--src-tls-verify=false"] : [];
        string[] platform = ["--override-os", "linux", "--override-arch", "amd64"];
        await SkopeoAsync([.. platform, "--tmpdir", folder, "copy", "--quiet", "--remove-signatures", .. trust, _reference, $"dir:{image}"], cancellation)
            .ConfigureAwait(false);

        string manifestFile = Path.Join(image, "manifest.json");
        try
        {
            using JsonDocument manifest = ReadJson(manifestFile);
            string config = PathOfBlob(image, manifest.RootElement.GetProperty("config"));
            CheckPlatform(config);
            string[] layers = [.. manifest.RootElement.GetProperty("layers").EnumerateArray().Select(layer => PathOfBlob(image, layer))];
            return new Fetched(await Tool.Sha256Async(manifestFile, cancellation).ConfigureAwait(false), layers, config);
        }
        catch (Exception error) when (error is JsonException or KeyNotFoundException or InvalidOperationException)
        {
            throw new MiniVmmException($"The image {Shown} is in neither the OCI format nor Docker's current one. Build or push it with a newer tool.");
        }
    }

    private static JsonDocument ReadJson(string file) =>
        new FileInfo(file).Length <= MaxJsonBytes ? JsonDocument.Parse(File.ReadAllBytes(file)) : throw new JsonException();

    private static string PathOfBlob(string image, JsonElement descriptor) =>
        BlobDigest().Match(descriptor.GetProperty("digest").GetString() ?? "") is { Success: true } digest && File.Exists(Path.Join(image, digest.Value))
            ? Path.Join(image, digest.Value)
            : throw new JsonException();

    [GeneratedRegex(@"(?<=\Asha256:)[0-9a-f]{64}\z")]
    private static partial Regex BlobDigest();

    [GeneratedRegex(@":[^:/@]+(?=@sha256:)")]
    private static partial Regex TagBeforeDigest();

    [GeneratedRegex(@"\Adocker://(localhost|127\.\d+\.\d+\.\d+|\[::1\])(:\d+)?/")]
    private static partial Regex Loopback();

    /// <summary>An artifact that is no image names no platform.</summary>
    private void CheckPlatform(string configFile)
    {
        using JsonDocument config = ReadJson(configFile);
        string system = Setting("os") ?? "linux";
        string processor = Setting("architecture") ?? "amd64";
        if (system != "linux" || processor is not ("amd64" or "386"))
        {
            throw OtherArchitecture($"is for {system}/{processor}");
        }

        string? Setting(string name) =>
            config.RootElement.TryGetProperty(name, out JsonElement value) && value.GetString() is { Length: > 0 } text and not "unknown" ? text : null;
    }

    private MiniVmmException OtherArchitecture(string fact) =>
        new($"The image {Shown} {fact}, and a guest's architecture is linux/amd64. Name an image that is built for that.");

    private async Task<string> SkopeoAsync(string[] arguments, CancellationToken cancellation)
    {
        (string output, string? failure) = await Tool.RunAsync("skopeo", ["skopeo", .. arguments], cancellation).ConfigureAwait(false);
        if (failure is null)
        {
            return output;
        }

        if (failure.Contains("no image found in", StringComparison.Ordinal) && failure.Contains("for architecture", StringComparison.Ordinal))
        {
            throw OtherArchitecture("has only other platforms");
        }

        string remedy = IsRemote ? "Check its name and the network. A private registry needs 'skopeo login' or 'docker login'" : "Check its tag, and that it is whole";
        string words = SkopeoMessage().Replace(failure, "$1").Replace("\\\"", "\"", StringComparison.Ordinal);
        throw new MiniVmmException($"Cannot fetch the image {Shown}. {remedy}.\n{words}");
    }

    [GeneratedRegex("time=\"[^\"]*\" level=\\w+ msg=\"(.*)\"")]
    private static partial Regex SkopeoMessage();
}
