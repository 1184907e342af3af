using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using static MiniVmm.Cli.Confinement.AllowedCall;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Confinement;

/// <summary>Confines the network stack's process: it can use IPv4 sockets, and read the resolver's settings.</summary>
internal static class StackSandbox
{
    private const string ResolverSettings = "/etc/resolv.conf";
    private const uint SocketCall = 41, Connect = 42, Accept = 43, Bind = 49, Listen = 50;
    private const uint Ipv4 = 2;

    private static readonly AllowedCall[] Calls =
    [
        Read, Write, Readv, Writev, Close, Poll, Lseek, Fcntl, Stat, Fstat, Newfstatat, Statx,
        Sendto, Recvfrom, Sendmsg, Recvmsg, Shutdown, Getsockname, Getpeername, Setsockopt, Getsockopt, Accept4,
        Mmap, Mprotect, Munmap, Brk, Mremap, Madvise, Membarrier, Futex, SchedYield, SchedGetaffinity, Nanosleep, ClockNanosleep, ClockGettime, Gettimeofday,
        Exit, ExitGroup, SetRobustList, Rseq, Getcpu, Gettid, Getpid, Getrandom, Prlimit64, RtSigaction, RtSigprocmask, RtSigreturn, Sigaltstack, RestartSyscall,
    ];

    /// <summary>Call it on the thread that runs the stack.</summary>
    public static void Enter()
    {
        Capabilities.DropFromEveryThread();
        AllowReadingOnly(Path.GetDirectoryName(ResolverSettings)!, Path.GetDirectoryName(File.Exists(ResolverSettings) ? RealPath.Of(ResolverSettings) : ResolverSettings)!);
        Sandbox.Install(everyThread: true, SeccompFilter.Of(
        [
            .. SeccompFilter.OnlyWith(SocketCall, argument: 0, Ipv4),
            .. SeccompFilter.OnlyWith((uint)Openat, argument: 2, (uint)O_RDONLY, (uint)(O_RDONLY | O_CLOEXEC)),
            .. SeccompFilter.OnlyWith((uint)Tgkill, argument: 0, (uint)Environment.ProcessId),
            .. SeccompFilter.OnlyWith(SystemCalls.Ioctl, argument: 1, (uint)AllowedIoctl.Fionread, (uint)AllowedIoctl.Fionbio),
        ], Calls.Select(call => (uint)call).Concat([Connect, Accept, Bind, Listen])));
    }

    // Folders, since the file is replaced whenever the host joins another network.
    private static void AllowReadingOnly(params string[] folders)
    {
        Descriptor[] opened = [.. folders.Select(folder => Descriptor.TryOpen(folder, O_PATH)).OfType<Descriptor>()];
        using var landlock = Landlock.TryCreate(opened.Select(folder => (folder.Number, ShareKind.ReadOnly)));
        landlock?.BindThisThread();
        Array.ForEach(opened, folder => folder.Dispose());
    }
}
