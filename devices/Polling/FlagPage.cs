using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Polling;

// These mirror guestkit/include/minivmm_flag_page.h, which defines the protocol.

[Flags]
internal enum DriverHints : uint
{
    None = 0,
    NoEarlyCompletion = 1,
    NoPeek = 2,
    FixedSpin = 4,
    NeverSleep = 8,
}

internal enum HostState : uint
{
    Parked = 0,
    Polling = 1,
}

internal enum GuestState : uint
{
    /// <summary>The driver does not use the page, so the rings' own rules decide about interrupts.</summary>
    Absent = 0,
    Polling = 1,
    Asleep = 2,
}

[StructLayout(LayoutKind.Sequential, Size = 128)]
internal struct FlagHeader
{
    public uint Magic;
    public uint Version;
    public uint QueueCount;
    public DriverHints Hints;
    public uint SpinMicroseconds;
    public uint StampsPerQueue;
}

/// <summary>A cache line that only the host writes.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal struct HostLine
{
    public uint Completed;
    public uint State;
    public uint Crowded;
}

/// <summary>A cache line that only the guest writes.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal struct GuestLine
{
    public uint State;
}

internal struct QueueLines
{
    public HostLine Host;
    public GuestLine Guest;
}

/// <summary>The page that a disk shares with the polling driver. While tracing, the driver's stamps follow it.</summary>
internal sealed unsafe class FlagPage : IDisposable
{
    public const uint Magic = 0x4c464d4d; // "MMFL"
    public const uint Version = 1;
    public const int MaxQueues = 31;

    /// <summary>The page's region on a device that is not a disk, whose type may give the low numbers a meaning.</summary>
    public const byte TransportRegion = 0x80;

    private const int StampBytes = 2 << 20;

    private readonly int _stampsPerQueue;

    public FlagPage(int queueCount, IoTuning tuning, bool withStamps)
    {
        _stampsPerQueue = withStamps ? StampBytes / sizeof(GuestStamp) / queueCount : 0;
        Region = Mapping.Anonymous(Mapping.PageSize + (withStamps ? StampBytes : 0));
        *(FlagHeader*)Region.Start = new FlagHeader
        {
            Magic = Magic,
            Version = Version,
            QueueCount = (uint)queueCount,
            Hints = (tuning.EarlyCompletion ? 0 : DriverHints.NoEarlyCompletion)
                | (tuning.Peek ? 0 : DriverHints.NoPeek)
                | (tuning.GuestSpinMicroseconds is null ? 0 : DriverHints.FixedSpin)
                | (tuning.Hybrid ? 0 : DriverHints.NeverSleep),
            SpinMicroseconds = (uint)(tuning.GuestSpinMicroseconds ?? 0),
            StampsPerQueue = (uint)_stampsPerQueue,
        };
    }

    public Mapping Region { get; }

    public QueueLines* Lines(int queue) => (QueueLines*)(Region.Start + sizeof(FlagHeader)) + queue;

    /// <summary>Entry N belongs to the queue's Nth completion. All of it is the guest's word.</summary>
    public ReadOnlySpan<GuestStamp> Stamps(int queue) =>
        new((GuestStamp*)(Region.Start + Mapping.PageSize) + (queue * _stampsPerQueue), _stampsPerQueue);

    public void Dispose() => Region.Dispose();
}
