using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Arguments;

/// <summary>
/// A file that an option asks for. It is checked before the run, and replaced only once the new one is whole.
/// </summary>
internal sealed record OutputFile(string Option, string Name)
{
    /// <summary>
    /// False where MiniVmm made the name up, as for one kernel of a matrix. A link of that name is then not followed.
    /// </summary>
    public bool IsNamedByUser { get; init; } = true;

    /// <summary>Such as <c>/dev/null</c> or <c>/dev/stderr</c>.</summary>
    public bool IsDevice => Name.StartsWith("/dev/", StringComparison.Ordinal) && !Name.StartsWith("/dev/shm/", StringComparison.Ordinal);

    private bool IsLinkToReplace =>
        !IsNamedByUser && HostFiles.Is(S_IFLNK, Path.TrimEndingDirectorySeparator(Name), followLink: false);

    /// <summary>Refuses a path that cannot be written, or that would overwrite one of the run's other files.</summary>
    public void Check(IEnumerable<string> otherFiles)
    {
        if (IsLinkToReplace)
        {
            CheckReplacing(otherFiles);
            return;
        }

        if (Name is "" or "-" || Name.EndsWith('/') || Directory.Exists(Name))
        {
            throw new MiniVmmException($"{Option}: '{Name}' is {(Directory.Exists(Name) ? "a folder" : "not the name of a file")}. Name a file to write.");
        }

        RequireWritable(File.Exists(Name) ? Name : $"{Path.GetDirectoryName(Path.GetFullPath(Name))}/");
        if (otherFiles.FirstOrDefault(other => IsSameStoredFile(Name, other)) is { } clash)
        {
            throw Overwrites(clash);
        }
    }

    /// <summary>The same for the target of a copy, which may be a folder, and whose missing parents will be made.</summary>
    public void CheckAsCopyTarget(IEnumerable<string> otherFiles)
    {
        if (IsLinkToReplace || File.Exists(Name))
        {
            Check(otherFiles);
            return;
        }

        string nearest = Path.GetFullPath(Name);
        while (!Path.Exists(nearest))
        {
            nearest = Path.GetDirectoryName(nearest)!;
        }

        RequireWritable($"{nearest}/");
    }

    /// <param name="isLog">It may be watched as it grows.</param>
    public ResultFile Create(bool isLog = false) =>
        IsNamedByUser ? ResultFile.AtUsersPath(Name, isLog: isLog) : ResultFile.InFolder(Name, isLog: isLog);

    // Two options may well name the same terminal, pipe or /dev/null.
    private static bool IsSameStoredFile(string one, string other) => (Status(one), Status(other)) switch
    {
        ({ } a, { } b) => a.st_dev == b.st_dev && a.st_ino == b.st_ino && ((a.st_mode & S_IFMT) == S_IFREG || (a.st_mode & S_IFMT) == S_IFBLK),
        _ => other != "" && Path.GetFullPath(one) == Path.GetFullPath(other),
    };

    private static stat? Status(string path)
    {
        using Descriptor? file = Descriptor.TryOpen(path, O_PATH);
        return file?.Status();
    }

    /// <summary>What the link leads to does not matter, since that is never touched.</summary>
    private void CheckReplacing(IEnumerable<string> otherFiles)
    {
        string link = Path.TrimEndingDirectorySeparator(Path.GetFullPath(Name));
        RequireWritable($"{Path.GetDirectoryName(link)}/");
        if (otherFiles.FirstOrDefault(other => other != "" && Path.GetFullPath(other) == link) is { } clash)
        {
            throw Overwrites(clash);
        }
    }

    private MiniVmmException Overwrites(string other) =>
        new($"{Option}: writing '{Name}' would overwrite '{other}', which this run also uses. Name another file.");

    private void RequireWritable(string path)
    {
        if (!Descriptor.MayWrite(path))
        {
            throw Unwritable();
        }
    }

    private MiniVmmException Unwritable() => Errno.Failure($"write '{Name}' for {Option}", "Name a file in a folder that exists and that you may write to.");
}
