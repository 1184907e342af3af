using MiniVmm.Devices.Host;
using static MiniVmm.Cli.Confinement.SeccompConstants;

namespace MiniVmm.Cli.Confinement;

/// <summary>The facts of <c>linux/seccomp.h</c> and its neighbours that the filter is made of.</summary>
internal static class SeccompConstants
{
    public const ushort LoadWord = 0x20, AndWith = 0x54, JumpIfEqual = 0x15, Return = 0x06;
    public const uint NumberField = 0, ArchitectureField = 4, ArgumentsField = 16;
    public const uint AuditArchX64 = 0xC000_003E;
    public const uint SeccompRetAllow = 0x7FFF_0000, SeccompRetErrno = 0x0005_0000, SeccompRetKillProcess = 0x8000_0000;
    public const uint SeccompSetModeFilter = 1, SeccompFilterFlagTsync = 1, SeccompFilterFlagSpecAllow = 4;
    public const uint CloneThread = 0x1_0000;
    public const uint PrSetDumpable = 4, PrSetName = 15, PrSetTimerslack = 29, PrSetNoNewPrivs = 38;
    public const uint Eperm = 1, Enosys = 38;
    public const uint Kvmio = 0xAE;
}

/// <summary>The ioctls that are allowed besides KVM's: those of a terminal, a pipe and a block device, and the copy of a file.</summary>
internal enum AllowedIoctl : uint
{
    Tcgets = 0x5401, Tcsets = 0x5402, Tcsetsw = 0x5403, Tcsetsf = 0x5404, Tiocgpgrp = 0x540F, Tiocgwinsz = 0x5413, Fionread = 0x541B, Fionbio = 0x5421,
    Tcgets2 = 0x802C_542A, Tcsets2 = 0x402C_542B, Tcsetsw2 = 0x402C_542C, Tcsetsf2 = 0x402C_542D,
    Ficlone = 0x4004_9409, Blkdiscard = 0x1277, Blkzeroout = 0x127F, Blkgetsize64 = 0x8008_1272,
}

/// <summary>The allow-list as a BPF program. A call outside it fails with EPERM, which the runtime can report, as it could not a kill.</summary>
internal static class SeccompFilter
{
    private static readonly SockFilter Allow = new(Return, 0, 0, SeccompRetAllow);
    private static readonly SockFilter Refuse = new(Return, 0, 0, SeccompRetErrno | Eperm);

    /// <summary>The filter of a VMM.</summary>
    public static SockFilter[] Build(IEnumerable<uint> extraCalls) => Of(
        When(SystemCalls.Ioctl, [LoadArgument(1), Mask(0xFF00), .. When(Kvmio << 8, Allow), LoadArgument(1), .. AllowEach(Enum.GetValues<AllowedIoctl>().Cast<uint>())]),
        Enum.GetValues<AllowedCall>().Cast<uint>().Union(extraCalls));

    /// <summary>A rule that allows a call where one argument has one of these values.</summary>
    public static SockFilter[] OnlyWith(uint call, uint argument, params uint[] values) => When(call, [LoadArgument(argument), .. AllowEach(values)]);

    /// <summary>Allows what the rules allow, the calls with any arguments, and new threads.</summary>
    public static SockFilter[] Of(SockFilter[] rules, IEnumerable<uint> calls) =>
    [
        // Another architecture's numbers mean other calls.
        Load(ArchitectureField),
        new(JumpIfEqual, 1, 0, AuditArchX64),
        new(Return, 0, 0, SeccompRetKillProcess),

        // Linux skips the program for calls that always pass. Those whose arguments matter run it every time, so they come first.
        Load(NumberField),
        .. rules,
        .. OnlyWith(SystemCalls.Prctl, argument: 0, PrSetDumpable, PrSetName, PrSetTimerslack),

        // New threads, but no new process. A filter cannot see clone3's flags; told that it is missing, libc uses clone.
        .. When(SystemCalls.Clone, [LoadArgument(0), Mask(CloneThread), .. AllowEach([CloneThread])]),
        .. When(SystemCalls.Clone3, new SockFilter(Return, 0, 0, SeccompRetErrno | Enosys)),
        .. AllowEach(calls),
    ];

    private static SockFilter[] AllowEach(IEnumerable<uint> values) => [.. values.SelectMany(value => When(value, Allow)), Refuse];

    private static SockFilter[] When(uint value, params SockFilter[] then) => [new(JumpIfEqual, 0, checked((byte)then.Length), value), .. then];

    private static SockFilter Load(uint field) => new(LoadWord, 0, 0, field);

    private static SockFilter LoadArgument(uint index) => Load(ArgumentsField + (index * sizeof(ulong)));

    private static SockFilter Mask(uint bits) => new(AndWith, 0, 0, bits);
}
