using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;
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

    [Fact]
    public void A_device_brings_its_own_calls_and_no_others()
    {
        Assert.Equal(EAFNOSUPPORT, ErrorsOf(Socket, -1, 0, new NeedsSockets()).Confined);
        Assert.Equal(EPERM, ErrorsOf(Execve, 0, 0, new NeedsSockets()).Confined);
    }

    /// <summary>The filter goes on a thread of its own, and ends with it.</summary>
    private static (int Free, int Confined) ErrorsOf(int number, int first, int second, params DevicePlan[] devices)
    {
        int Error() => -Errno.Negated((int)syscall(number, first, second, 0, 0, 0));
        (int Free, int Confined) errors = default;
        var thread = new Thread(() =>
        {
            errors.Free = Error();
            Sandbox.InstallFilter(everyThread: false, devices.SelectMany(device => device.ExtraSystemCalls()));
            errors.Confined = Error();
        });
        thread.Start();
        thread.Join();
        return errors;
    }

    private sealed record NeedsSockets : DevicePlan
    {
        public override IEnumerable<uint> ExtraSystemCalls() => [Socket];

        public override void Build(DeviceSet devices) => throw new NotSupportedException();
    }
}
