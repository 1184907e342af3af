using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

internal record struct SockFilter(ushort Code, byte Jt, byte Jf, uint K);

internal record struct SockFprog(ushort Len, nint Filter);

/// <summary>The <c>seccomp</c> system call.</summary>
internal static class Seccomp
{
    public static unsafe bool TryCall(uint operation, uint flags, SockFilter[] instructions)
    {
        // The kernel copies the program before the call returns.
        fixed (SockFilter* first = instructions)
        {
            var program = new SockFprog((ushort)instructions.Length, (nint)first);
            return (int)syscall(SystemCalls.Seccomp, operation, flags, &program) == 0;
        }
    }
}
