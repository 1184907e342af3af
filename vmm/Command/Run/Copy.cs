namespace MiniVmm.Cli.Run;

/// <summary>One <c>--copy-in</c> or <c>--copy-out</c>, with both of its ends spelt out.</summary>
internal sealed record Copy(string Host, string Guest)
{
    /// <summary>False where MiniVmm chose the host's name. A link of that name is then replaced, and not followed.</summary>
    public bool IsNamedByUser { get; init; } = true;

    /// <summary>Reads <c>HOST[:GUEST]</c>. By default the command finds the file under the path that was typed.</summary>
    public static Copy ParseIn(string text, string workdir)
    {
        int colon = Path.Exists(text) ? -1 : text.LastIndexOf(':');
        (string host, string? guest) = Split(text, colon, "--copy-in", "HOST or HOST:GUEST");
        return new Copy(host, Path.Combine(workdir, guest ?? host));
    }

    /// <summary>Reads <c>GUEST[:HOST]</c>. By default the file comes to the current folder, never to the same absolute path.</summary>
    public static Copy ParseOut(string text, string workdir)
    {
        (string typed, string? host) = Split(text, text.IndexOf(':', StringComparison.Ordinal), "--copy-out", "GUEST or GUEST:HOST");
        string guest = Path.GetFullPath(typed, workdir);
        return new Copy(host ?? Path.Join(".", Path.GetFileName(guest.TrimEnd('/'))), guest) { IsNamedByUser = host is not null };
    }

    private static (string From, string? To) Split(string text, int colon, string option, string form) =>
        (colon < 0 ? (text, null) : (text[..colon], text[(colon + 1)..])) is (not "", not "") and var ends
            ? ends
            : throw new MiniVmmException($"{option}: '{text}' lacks a path. Write it as {form}.");
}
