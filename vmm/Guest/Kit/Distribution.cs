using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>How a host installs packages, and what it calls them. <c>images/distribution.sh</c> answers the same for the scripts.</summary>
/// <param name="osRelease">The text of <c>/etc/os-release</c>.</param>
internal sealed class Distribution(string osRelease)
{
    /// <summary>In the order of the columns of <c>names.txt</c>.</summary>
    private static readonly (string Id, string Installer)[] Families =
    [
        ("debian", "apt-get install"), ("ubuntu", "apt-get install"), ("fedora", "dnf install"), ("arch", "pacman -S"), ("rhel", "dnf install"),
    ];

    private readonly int _family = Words(osRelease, "ID=").Concat(Words(osRelease, "ID_LIKE="))
        .Select(id => Array.FindIndex(Families, family => family.Id == id)).FirstOrDefault(index => index >= 0, -1);

    public static Distribution Here => new(KernelText.Read(Environment.GetEnvironmentVariable("MINIVMM_OS_RELEASE") is { Length: > 0 } path ? path : "/etc/os-release"));

    /// <summary>A sentence that says how to get these packages of Debian's.</summary>
    public string Remedy(params string[] packages)
    {
        string[][] table = KitSources.ReadTable("images/packages/names.txt");
        string NameOf(string package) => Array.Find(table, row => row[0] == package)?[_family] is { } name and not "=" ? name : package;

        string[] names = _family < 0 ? [] : [.. packages.SelectMany(package => NameOf(package).Split(',')).Distinct().Order(StringComparer.Ordinal)];
        return names is [] || names.Contains("-")
            ? $"Install what Debian calls {string.Join(' ', packages)}."
            : $"Run: sudo {Families[_family].Installer} {string.Join(' ', names)}";
    }

    private static IEnumerable<string> Words(string text, string key) =>
        text.Split('\n').Where(line => line.StartsWith(key, StringComparison.Ordinal)).SelectMany(line => line[key.Length..].Trim('"', '\'').Split(' '));
}
