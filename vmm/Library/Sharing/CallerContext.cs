using System.Collections;
using System.Text;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;

namespace MiniVmm.Sharing;

/// <summary>What a command takes over from its caller. Only one that runs on the host's own root takes anything. One on an image takes the image's variables.</summary>
internal sealed class CallerContext(string? root, string? user, ImageSettings? image = null)
{
    private static readonly byte[][] UsersOwn = [.. new[] { "HOME=", "USER=", "LOGNAME=", "XDG_RUNTIME_DIR=" }.Select(Encoding.UTF8.GetBytes)];

    private readonly bool _isOnHostRoot = root is { Length: > 0 } && !root.Contains('\0') && RealPath.Of(root) == "/";

    public string Folder => _isOnHostRoot ? HostFiles.FullPath(".") : image?.WorkingFolder ?? "/";

    /// <summary>The variables as the runtime has them now.</summary>
    public static IEnumerable<byte[]> OwnVariables() =>
        Environment.GetEnvironmentVariables().Cast<DictionaryEntry>().Select(variable => Encoding.UTF8.GetBytes($"{variable.Key}={variable.Value}"));

    /// <summary>The command with its user, and with the caller's <paramref name="variables"/> under its own.</summary>
    public CommandRequest Complete(CommandRequest command, Func<IEnumerable<byte[]>> variables)
    {
        string folder = command.WorkingDirectory ?? Folder;
        command = command with { User = command.User ?? user, WorkingDirectory = folder };
        if (!_isOnHostRoot)
        {
            return image is null ? command : command with { Environment = [.. image.Environment.Select(ByteText.Encode), .. command.Environment] };
        }

        return command with
        {
            Environment = [.. variables().Where(variable => IsPassedOn(variable, command.User)).Select(variable => TrueIn(folder, variable)), .. command.Environment],
            Limits = ProcessLimits.Read(),
        };
    }

    /// <summary>Programs such as make believe <c>PWD</c>.</summary>
    private static byte[] TrueIn(string folder, byte[] variable) =>
        variable.AsSpan().StartsWith("PWD="u8) && folder != HostFiles.FullPath(".") ? ByteText.Encode($"PWD={folder}") : variable;

    private static bool IsPassedOn(byte[] variable, string? user) => user is null || !Array.Exists(UsersOwn, name => variable.AsSpan().StartsWith(name));
}
