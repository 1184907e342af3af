using MiniVmm.Devices.Host;
using MiniVmm.Staying;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>A parent that starts one run for each package or test, and whose user needs to hear of the lab only once.</summary>
internal static class TestRunner
{
    private const string MarkPrefix = ".told-";

    /// <summary>Counted from the state, which follows the name.</summary>
    private const int StartTimeField = 19;

    private static readonly string[] Names = ["go", "cargo", "cargo-nextest"];
    private static readonly string[] PytestNames = ["pytest", "pytest-3", "py.test", "py.test-3"];

    /// <summary>Whether an earlier run under the same runner has asked this. The marks lie in the folder of guests.</summary>
    public static bool WasTold()
    {
        try
        {
            string parent = $"{getppid()}";
            return IsRunner(parent) && !TryMark(GuestFolder.Open().Path, MarkOf(parent)!);
        }
        catch (Exception error) when (error is MiniVmmException or IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }

    /// <summary>Python has <c>pytest</c> among its first arguments, as a script or after <c>-m</c>.</summary>
    private static bool IsRunner(string process)
    {
        string[] words = [.. File.ReadAllText($"/proc/{process}/cmdline").Split('\0').Take(3).Select(word => Path.GetFileName(word))];
        return Names.Contains(words[0]) || words.Intersect(PytestNames).Any();
    }

    /// <summary>Null for a process that is gone. Its start time tells it from a later one with its number.</summary>
    private static string? MarkOf(string process)
    {
        try
        {
            string status = File.ReadAllText($"/proc/{process}/stat");
            return $"{MarkPrefix}{process}-{status[(status.LastIndexOf(')') + 2)..].Split(' ')[StartTimeField]}";
        }
        catch (IOException)
        {
            return null;
        }
    }

    private static bool TryMark(string folder, string mark)
    {
        using var made = Descriptor.TryOpen($"{folder}/{mark}", O_WRONLY | O_CREAT | O_EXCL);
        if (made is null)
        {
            return Errno.Last != EEXIST;
        }

        foreach (string old in HostFiles.List(folder).Where(name => name.StartsWith(MarkPrefix, StringComparison.Ordinal)))
        {
            if (MarkOf(old.Split('-')[1]) != old)
            {
                HostFiles.Remove($"{folder}/{old}");
            }
        }

        return true;
    }
}
