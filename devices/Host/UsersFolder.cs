using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>The folder of one user's guests and links, which no other user can enter.</summary>
internal static class UsersFolder
{
    public const string Variable = "MINIVMM_GUESTS";

    private const int OthersRights = 0b000_111_111;
    private const UnixFileMode OwnRights = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    /// <summary>Makes it if it is missing. It is under /dev/shm, which is the same in every session, and can hold sockets even in a lab.</summary>
    public static string Open()
    {
        string usual = $"{(Directory.Exists("/dev/shm") ? "/dev/shm" : "/tmp")}/minivmm-{geteuid()}";
        string path = Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } chosen ? HostFiles.FullPath(chosen) : usual;
        stat status;
        try
        {
            HostFiles.MakeFolder(path, OwnRights);
            status = HostFiles.Status(path, followLink: false) ?? throw HostFiles.Failure(path);
        }
        catch (IOException error)
        {
            throw new MiniVmmException($"Guests cannot be listed in {error.Message}. Set {Variable} to a folder of your own.", error);
        }

        if (status.st_uid != geteuid())
        {
            throw new MiniVmmException(
                $"'{path}' belongs to user {status.st_uid}, and only its own user can reach a guest. Run this as that user, or set {Variable} to a folder of your own.");
        }

        if (!S_ISDIR(status.st_mode) || ((uint)status.st_mode & OthersRights) != 0)
        {
            throw new MiniVmmException($"'{path}' is a link, or is open to other users, who could reach your guests. Give it mode 700, or set {Variable} to another folder.");
        }

        return path;
    }
}
