using MiniVmm.Agent;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Sharing;

namespace MiniVmm.Launching;

/// <summary>Decides where a command starts. A folder of the host's that lies in a share is entered through that share, so that what is written there is kept.</summary>
internal static class WorkingFolder
{
    /// <summary>The guest's path for <paramref name="given"/>. Null and a relative path start from the caller's folder on the host's root, and otherwise from the image's, or <c>/</c>.</summary>
    public static string Of(VmOptions options, string? given = null)
    {
        string start = options.IsOnHostRoot ? HostFiles.FullPath(".") : options.Image?.WorkingFolder ?? "/";
        string folder = Path.Combine(start, given ?? "");
        PlacedShare[] shares = [.. options.PlaceShares().Where(share => share.Kind != ShareKind.Root)];
        if (shares.Any(share => IsWithin(folder, share.GuestPath)) || !Directory.Exists(folder))
        {
            return folder;
        }

        // On another root, the path may mean a folder of the guest's own. It is the host's only for a share that keeps the host's path.
        string real = RealPath.Of(folder);
        IEnumerable<string> ways =
            from share in shares
            where Directory.Exists(share.HostPath)
            where options.IsOnHostRoot || share.GuestPath == Path.TrimEndingDirectorySeparator(Path.GetFullPath(share.HostPath))
            let top = RealPath.Of(share.HostPath)
            where IsWithin(real, top)
            orderby share.Kind == ShareKind.Writable descending, top.Length descending
            select Path.GetFullPath(Path.GetRelativePath(top, real), share.GuestPath);
        return ways.FirstOrDefault(folder);
    }

    /// <summary>The same for a command of the library's, whose relative folder starts from the guest's <c>/</c>.</summary>
    public static CommandRequest Settle(VmOptions options, CommandRequest command) =>
        command.WorkingDirectory is null or ['/', ..] ? command with { WorkingDirectory = Of(options, command.WorkingDirectory) } : command;

    private static bool IsWithin(string path, string folder) => folder == "/" || $"{path}/".StartsWith($"{folder}/", StringComparison.Ordinal);
}
