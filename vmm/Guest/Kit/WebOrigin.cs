using System.Text.RegularExpressions;

namespace MiniVmm.Kit;

/// <summary>An <c>https://</c> or <c>http://</c> address. curl fetches it, so the user's proxy, certificates and <c>.netrc</c> apply.</summary>
internal sealed partial class WebOrigin : Origin
{
    private const string DigestMark = "#sha256=";

    private static readonly string[] Validators = ["etag:", "last-modified:"];

    private readonly string _address;
    private readonly string? _sha256;

    public WebOrigin(string text)
    {
        int mark = text.IndexOf('#', StringComparison.Ordinal);
        _address = mark < 0 ? text : text[..mark];
        Shown = WithoutSecrets(_address);
        if (mark >= 0)
        {
            _sha256 = Pin().IsMatch(text.AsSpan(mark))
                ? text[(mark + DigestMark.Length)..].ToLowerInvariant()
                : throw new MiniVmmException($"'{text[mark..]}' after {Shown} is not understood. Write {DigestMark} and the 64 digits that sha256sum prints.");
        }
    }

    public override string Shown { get; }

    public override string Key => _sha256 ?? _address;

    public override bool IsRemote => true;

    public override string? Sha256 => _sha256;

    public static bool IsAddress(string text) =>
        text.StartsWith("https://", StringComparison.Ordinal) || text.StartsWith("http://", StringComparison.Ordinal);

    public static string WithoutSecrets(string address) => Secrets().Replace(address, "");

    public override async Task<string?> ReadVersionAsync(CancellationToken cancellation)
    {
        if (_sha256 is not null)
        {
            return _sha256;
        }

        (string output, string? failure) = await CurlAsync(["--head", "--max-time", "10"], cancellation).ConfigureAwait(false);
        if (failure is not null)
        {
            throw Unreachable(failure);
        }

        // Each redirection has headers of its own.
        string[] headers = output.Trim().Split("\r\n\r\n")[^1].Split("\r\n");
        string[] validators = [.. headers.Where(header => Validators.Any(name => header.StartsWith(name, StringComparison.OrdinalIgnoreCase)))];
        return headers[0].Split(' ').ElementAtOrDefault(1) switch
        {
            "200" when validators is not [] => string.Join(' ', [.. validators, .. headers.Where(IsLength)]),
            ['5', ..] and not "501" => throw Unreachable($"  | {headers[0]}"),
            _ => null,
        };

        static bool IsLength(string header) => header.StartsWith("content-length:", StringComparison.OrdinalIgnoreCase);
    }

    public override async Task<Fetched> FetchAsync(string folder, CancellationToken cancellation)
    {
        string file = Path.Join(folder, "download");
        string[] options = ["--fail", "--speed-limit", "1", "--speed-time", "60", "--output", file];
        if ((await CurlAsync(options, cancellation).ConfigureAwait(false)).Failure is { } failure)
        {
            throw Unreachable(failure);
        }

        // For an empty answer curl may make no file.
        await File.AppendAllBytesAsync(file, ReadOnlyMemory<byte>.Empty, cancellation).ConfigureAwait(false);
        string sha256 = await Tool.Sha256Async(file, cancellation).ConfigureAwait(false);
        return sha256 == (_sha256 ?? sha256)
            ? new Fetched(sha256, [file])
            : throw new MiniVmmException($"{Shown} has the SHA-256 digest {sha256}, and not {_sha256}. Nothing of it was used. Check the address and the digest.");
    }

    /// <summary>A user's name and password, and a query, which often holds a token.</summary>
    [GeneratedRegex(@"(?<=://)[^/]*@|[?#].*")]
    private static partial Regex Secrets();

    [GeneratedRegex(@"\A#sha256=[0-9a-fA-F]{64}\z")]
    private static partial Regex Pin();

    private Task<(string Output, string? Failure)> CurlAsync(string[] options, CancellationToken cancellation)
    {
        string redirections = _address.StartsWith("https", StringComparison.Ordinal) ? "=https" : "=http,https";
        string[] always = ["--silent", "--show-error", "--globoff", "--netrc-optional", "--location", "--proto-redir", redirections, "--connect-timeout", "20"];
        return Tool.RunAsync("curl", ["curl", .. always, .. options, "--url", _address], cancellation);
    }

    private MiniVmmException Unreachable(string failure) => new($"Cannot download {Shown}. Check the address and the network.\n{failure}");
}
