using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>A child whose standard input and output are sockets, which .NET's own processes cannot have. The terminal's signals do not reach it.</summary>
internal sealed unsafe partial class SpawnedProcess
{
    private const string Libc = "libc";
    private const short SetSession = 0x80;
    private const int OpaqueWords = 64, SignalBits = 0x7F;

    private readonly Lock _identity = new();
    private readonly Suspension _suspension;
    private bool _reaped;

    /// <param name="arguments">The first is the program's path.</param>
    /// <param name="environment">All that it gets, each as NAME=VALUE.</param>
    /// <param name="input">Not one of this process's own standard streams.</param>
    /// <param name="output">Likewise. What it writes to standard error is dropped.</param>
    public SpawnedProcess(string[] arguments, string[] environment, SafeHandle input, SafeHandle output)
    {
        long* actions = stackalloc long[OpaqueWords], attributes = stackalloc long[OpaqueWords];
        _ = posix_spawn_file_actions_init(actions);
        _ = posix_spawn_file_actions_adddup2(actions, (int)input.DangerousGetHandle(), 0);
        _ = posix_spawn_file_actions_adddup2(actions, (int)output.DangerousGetHandle(), 1);
        _ = posix_spawn_file_actions_addopen(actions, 2, "/dev/null", O_WRONLY, 0);
        _ = posix_spawnattr_init(attributes);
        _ = posix_spawnattr_setflags(attributes, SetSession);
        int error = posix_spawn(out int id, arguments[0], actions, attributes, [.. arguments, null], [.. environment, null]);
        _ = posix_spawn_file_actions_destroy(actions);
        Id = error == 0 ? id : throw new MiniVmmException($"Cannot start {arguments[0]}: {Errno.Describe(error)}. Check that you can run it, and the limit on processes ('ulimit -u').");
        _suspension = Suspension.JoinGroup(Id, SIGSTOP);
    }

    public int Id { get; }

    public void Kill()
    {
        lock (_identity)
        {
            _ = _reaped ? 0 : kill(Id, SIGKILL);
        }
    }

    /// <summary>Call it once, when the child has closed its output. Says how it ended, as in "status 1".</summary>
    public string Reap()
    {
        lock (_identity)
        {
            _suspension.Dispose();
            int status;
            while (waitpid(Id, out status, 0) < 0 && Errno.Last == EINTR)
            {
            }

            _reaped = true;
            return (status & SignalBits) is > 0 and int signal ? $"signal {signal}" : $"status {status >> 8}";
        }
    }

    [LibraryImport(Libc)]
    private static partial int posix_spawn_file_actions_init(long* actions);

    [LibraryImport(Libc)]
    private static partial int posix_spawn_file_actions_adddup2(long* actions, int from, int to);

    [LibraryImport(Libc, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int posix_spawn_file_actions_addopen(long* actions, int number, string path, int flags, uint mode);

    [LibraryImport(Libc)]
    private static partial int posix_spawn_file_actions_destroy(long* actions);

    [LibraryImport(Libc)]
    private static partial int posix_spawnattr_init(long* attributes);

    [LibraryImport(Libc)]
    private static partial int posix_spawnattr_setflags(long* attributes, short flags);

    [LibraryImport(Libc, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int posix_spawn(out int id, string path, long* actions, long* attributes, string?[] arguments, string?[] environment);

    [LibraryImport(Libc, SetLastError = true)]
    private static partial int waitpid(int id, out int status, int options);
}
