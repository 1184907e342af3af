using MiniVmm.Devices.Host;
using static MiniVmm.Cli.Confinement.SeccompConstants;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Confinement;

/// <summary>Confines the whole process, for good. It is for the command: the library never does this to its caller.</summary>
internal static class Sandbox
{
    /// <summary>Call it once the VM or the lab has started. From then on no thread can start a program, open a socket or gain a privilege.</summary>
    /// <param name="extraCalls">What the devices and servers in this process need, and other runs are not given.</param>
    public static void Enter(params IEnumerable<uint> extraCalls)
    {
        Capabilities.DropFromEveryThread();
        InstallFilter(everyThread: true, extraCalls);
    }

    public static void InstallFilter(bool everyThread, params IEnumerable<uint> extraCalls) =>
        Install(everyThread, SeccompFilter.Build(extraCalls));

    public static void Install(bool everyThread, SockFilter[] instructions)
    {
        Errno.Check((int)syscall(SystemCalls.Prctl, PrSetNoNewPrivs, 1, 0, 0, 0), "give up new privileges");

        // TSYNC gives every thread the filter and no_new_privs. Without SPEC_ALLOW, older hosts would slow the pollers down with SSBD.
        uint flags = (everyThread ? SeccompFilterFlagTsync : 0) | SeccompFilterFlagSpecAllow;
        if (!Seccomp.TryCall(SeccompSetModeFilter, flags, instructions))
        {
            throw Errno.Failure("install the seccomp filter", "MiniVmm needs a host kernel with CONFIG_SECCOMP_FILTER.");
        }
    }
}
