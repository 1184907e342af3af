using MiniVmm.Confinement;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Confinement;

/// <summary>Each call has arguments that make it fail harmlessly, so its error says whether it got past the filter.</summary>
public class SeccompFilterTests
{
    private const int Socket = 41, Execve = 59, Ptrace = 101, X32 = 0x4000_0000;
    private const int CloneSighand = 0x800, Tiocsti = 0x5412, KvmRun = 0xAE80;

    [Theory]
    [InlineData(Socket, -1, 0)]
    [InlineData(Execve, 0, 0)]
    [InlineData(Ptrace, 3, -1)]
    [InlineData(SystemCalls.Clone, CloneSighand, 0)]
    [InlineData(SystemCalls.Ioctl, -1, Tiocsti)]
    [InlineData(SystemCalls.Prctl, -1, 0)]
    [InlineData(X32 | (int)AllowedCall.Read, -1, 0)]
    public void A_call_outside_the_list_is_refused(int number, int first, int second)
    {
        var (free, confined) = ErrorsOf(number, first, second);

        Assert.NotEqual(EPERM, free);
        Assert.Equal(EPERM, confined);
    }

    [Theory]
    [InlineData((int)AllowedCall.Read, -1, 0)]
    [InlineData(SystemCalls.Clone, (int)SeccompConstants.CloneThread, 0)]
    [InlineData(SystemCalls.Ioctl, -1, KvmRun)]
    [InlineData(SystemCalls.Ioctl, -1, (int)AllowedIoctl.Tcgets)]
    public void A_call_on_the_list_reaches_the_kernel(int number, int first, int second)
    {
        var (free, confined) = ErrorsOf(number, first, second);

        Assert.Contains(free, new[] { EBADF, EINVAL });
        Assert.Equal(free, confined);
    }

    /// <summary>The filter goes on a thread of its own, and ends with it.</summary>
    private static (int Free, int Confined) ErrorsOf(int number, int first, int second)
    {
        int Error() => -Errno.Negated((int)syscall(number, first, second, 0, 0, 0));
        (int Free, int Confined) errors = default;
        var thread = new Thread(() =>
        {
            errors.Free = Error();
            Sandbox.InstallFilter(everyThread: false);
            errors.Confined = Error();
        });
        thread.Start();
        thread.Join();
        return errors;
    }
}
