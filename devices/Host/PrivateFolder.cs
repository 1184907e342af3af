namespace MiniVmm.Devices.Host;

/// <summary>Folders for large files that last as long as one piece of work.</summary>
internal static class PrivateFolder
{
    /// <summary>Not /tmp, which is often in RAM.</summary>
    public static string Parent => Environment.GetEnvironmentVariable("TMPDIR") ?? "/var/tmp";

    /// <param name="purpose">One word, which names the folder and stands in the error.</param>
    public static string Make(string purpose)
    {
        try
        {
            string path = Path.GetFullPath(Path.Join(Parent, $"minivmm-{purpose}-{Guid.NewGuid():N}"));
            return Directory.Exists(Parent)
                ? Directory.CreateDirectory(path, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute).FullName
                : throw new DirectoryNotFoundException("There is no such folder.");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new MiniVmmException($"The {purpose} cannot be kept in '{Parent}': {error.Message} Set TMPDIR to a folder that you may write to.", error);
        }
    }
}
