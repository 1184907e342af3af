using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static MiniVmm.Cli.Confinement.SeccompConstants;

namespace MiniVmm.UnitTests.Storage;

/// <summary>A system call that fails with <paramref name="Errno"/>, or returns 0 undone if that is 0.</summary>
internal sealed record RefusedCall(uint Number, int Errno)
{
    public const uint IoSetup = 206;
    public const uint IoUringSetup = 425;

    public RefusedCall(AllowedCall call, int errno)
        : this((uint)call, errno)
    {
    }

    /// <summary>Only calls in which this argument has one of these bits are refused.</summary>
    public (uint Argument, int Bits)? When { get; init; }
}

/// <summary>Stands in for another host, container or file system, by having the kernel itself refuse calls.</summary>
internal static class RefusingHost
{
    private const ushort JumpIfAnyBit = 0x45;

    /// <summary>Runs <paramref name="create"/> on a thread of its own. The refusals hold there and in the threads that it starts.</summary>
    public static T Create<T>(Func<T> create, params RefusedCall[] refused) => Task.Factory.StartNew(
        () =>
        {
            Install([.. refused.SelectMany(Rule), new(Return, 0, 0, SeccompRetAllow)]);
            return create();
        },
        CancellationToken.None,
        TaskCreationOptions.LongRunning,
        TaskScheduler.Default).GetAwaiter().GetResult();

    private static SockFilter[] Rule(RefusedCall call)
    {
        SockFilter[] condition = call.When is var (argument, bits)
            ? [new(LoadWord, 0, 0, ArgumentsField + (argument * sizeof(ulong))), new(JumpIfAnyBit, 0, 1, (uint)bits)]
            : [];
        return
        [
            new(LoadWord, 0, 0, NumberField),
            new(JumpIfEqual, 0, (byte)(condition.Length + 1), call.Number),
            .. condition,
            new(Return, 0, 0, SeccompRetErrno | (uint)call.Errno),
        ];
    }

    private static unsafe void Install(SockFilter[] filter)
    {
        fixed (SockFilter* start = filter)
        {
            var program = new SockFprog((ushort)filter.Length, (nint)start);
            Errno.Check((int)LibC.syscall(SystemCalls.Prctl, (int)PrSetNoNewPrivs, 1, 0, 0, 0), "give up new privileges");
            Errno.Check((int)LibC.syscall(SystemCalls.Seccomp, (int)SeccompSetModeFilter, 0, &program), "install a filter");
        }
    }
}
