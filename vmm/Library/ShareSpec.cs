namespace MiniVmm;

/// <summary>A folder of the host's, or a single file, that a guest uses live.</summary>
public sealed record ShareSpec
{
    private const string ReadOnlyOption = ",readonly";

    /// <summary>Shares the folder or file at <paramref name="hostPath"/>.</summary>
    public ShareSpec(string hostPath) => HostPath = hostPath ?? throw new ArgumentNullException(nameof(hostPath));

    /// <summary>The folder or file on the host.</summary>
    public string HostPath { get; }

    /// <summary>Its absolute path in the guest. Null takes the one that it has on the host.</summary>
    public string? GuestPath { get; init; }

    /// <summary>The host refuses every change, whatever the guest does.</summary>
    public bool ReadOnly { get; init; }

    /// <summary>Reads the text of the command's <c>--share</c> option: <c>HOST[:GUEST][,readonly]</c>.</summary>
    /// <exception cref="MiniVmmException">The text does not describe a share.</exception>
    public static ShareSpec Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);

        // A comma or a colon needs no escape where the path exists as written.
        bool readOnly = text.EndsWith(ReadOnlyOption, StringComparison.Ordinal) && !Path.Exists(text);
        string paths = readOnly ? text[..^ReadOnlyOption.Length] : text;
        int colon = Path.Exists(paths) ? -1 : paths.LastIndexOf(':');
        (string host, string? guest) = colon < 0 ? (paths, null) : (paths[..colon], paths[(colon + 1)..]);

        string last = guest ?? host;
        if (last.LastIndexOf(',') is >= 0 and var comma && !last.AsSpan(comma).Contains('/') && !Path.Exists(paths))
        {
            throw new MiniVmmException($"Share '{text}': '{last[(comma + 1)..]}' is not understood. The only option is readonly. End a path that holds a comma with a slash.");
        }
        return host is "" || guest is "" or "ro" or "rw"
            ? throw new MiniVmmException($"Share '{text}' is not understood. Write it as HOST[:GUEST][,readonly].")
            : new ShareSpec(host) { GuestPath = guest, ReadOnly = readOnly };
    }
}
