namespace MiniVmm.Cli.Confinement;

/// <summary>The system calls that a confined VMM may make with any arguments, by their x86-64 numbers.</summary>
internal enum AllowedCall : uint
{
    // Descriptors that are already open: the guest's console and channel, doorbells, the terminal.
    Read = 0, Write = 1, Close = 3, Poll = 7, Readv = 19, Writev = 20, Pipe = 22, Dup = 32, Dup2 = 33, Fcntl = 72,
    EpollWait = 232, EpollCtl = 233, Ppoll = 271, EpollPwait = 281, Eventfd2 = 290, EpollCreate1 = 291, Dup3 = 292, Pipe2 = 293,
    Sendto = 44, Recvfrom = 45, Sendmsg = 46, Recvmsg = 47, Shutdown = 48, Getsockname = 51, Getpeername = 52, Setsockopt = 54, Getsockopt = 55,
    Accept4 = 288, Splice = 275, Tee = 276,

    // What a vhost-user front end may ask for: a ring with no doorbell, and memory that outlives us.
    TimerfdCreate = 283, TimerfdSettime = 286, MemfdCreate = 319,

    // Disks.
    Lseek = 8, Pread64 = 17, Pwrite64 = 18, Flock = 73, Fsync = 74, Fdatasync = 75, Ftruncate = 77, Fadvise64 = 221, Fallocate = 285,
    Preadv = 295, Pwritev = 296, Preadv2 = 327, Pwritev2 = 328, Mincore = 27,
    IoDestroy = 207, IoGetevents = 208, IoSubmit = 209, IoCancel = 210, IoUringEnter = 426, IoUringRegister = 427,

    // Files, for what is copied in and out, and for the counters and the trace.
    Stat = 4, Fstat = 5, Lstat = 6, Access = 21, Getcwd = 79, Rename = 82, Mkdir = 83, Rmdir = 84, Link = 86, Unlink = 87, Symlink = 88,
    Readlink = 89, Chmod = 90, Fchmod = 91, Statfs = 137, Fstatfs = 138, Getdents64 = 217, Openat = 257, Mkdirat = 258, Newfstatat = 262,
    Unlinkat = 263, Renameat = 264, Linkat = 265, Symlinkat = 266, Readlinkat = 267, Fchmodat = 268, Faccessat = 269, Utimensat = 280,
    Renameat2 = 316, Statx = 332, Openat2 = 437, Faccessat2 = 439,

    // Memory.
    Mmap = 9, Mprotect = 10, Munmap = 11, Brk = 12, Mremap = 25, Madvise = 28, Mlock = 149, Munlock = 150, Membarrier = 324,

    // Threads and time.
    SchedYield = 24, Nanosleep = 35, Exit = 60, Gettimeofday = 96, Getpriority = 140, Setpriority = 141, Gettid = 186, Futex = 202,
    SchedSetscheduler = 144, SchedSetaffinity = 203, SchedGetaffinity = 204, ClockGettime = 228, ClockNanosleep = 230, ExitGroup = 231, SetRobustList = 273,
    Getcpu = 309, Rseq = 334,

    // Signals, and ending the lab.
    RtSigaction = 13, RtSigprocmask = 14, RtSigreturn = 15, Wait4 = 61, Kill = 62, RtSigtimedwait = 128, Sigaltstack = 131,
    RestartSyscall = 219, Tgkill = 234, Waitid = 247,

    // What the .NET runtime asks about its own process.
    Getpid = 39, Uname = 63, Getrusage = 98, Sysinfo = 99, Getuid = 102, Getgid = 104, Geteuid = 107, Getegid = 108, Getpgrp = 111,
    Prlimit64 = 302, Getrandom = 318,
}
