using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>
/// What a process that outlives its caller has of that caller's. It has to let go of them, or whoever waits for the end
/// of a pipe or for a lock would wait for as long as it lives.
/// </summary>
internal sealed class InheritedDescriptors
{
    private readonly int[] _numbers;

    /// <summary>Keeps them from this process's children. They stay open, since an option may name one as /dev/fd/N.</summary>
    public InheritedDescriptors()
    {
        // What is inherited is never close-on-exec, and all that the runtime opens is.
        _numbers = [.. HostFiles.List("/proc/self/fd").Select(int.Parse).Where(number => number > STDERR_FILENO && fcntl(number, F_GETFD) == 0)];
        foreach (int number in _numbers)
        {
            _ = fcntl(number, F_SETFD, FD_CLOEXEC);
        }
    }

    public static void JoinErrorToOutput() => _ = dup2(STDOUT_FILENO, STDERR_FILENO);

    /// <summary>Closes them, and puts /dev/null in place of the standard streams.</summary>
    public void Release()
    {
        foreach (int number in _numbers)
        {
            _ = close(number);
        }

        using Descriptor nothing = Descriptor.TryOpen("/dev/null", O_RDWR) ?? throw HostFiles.Failure("/dev/null");
        for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        {
            _ = dup2(nothing.Number, stream);
        }
    }
}
