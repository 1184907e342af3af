using MiniVmm.Devices.Host;

namespace MiniVmm.Lab.Window;

/// <summary>
/// The window is memory that a lab shares with the real host. All bulk data crosses there, with no emulated device in its way.
/// The lab rings a bell by writing to an I/O port, and the host by writing to a serial port of the lab's.
/// </summary>
internal static class WindowLayout
{
    public const long Bytes = 64 * Sizes.MiB;

    /// <summary>The ducts come first, and the shares' mailboxes follow.</summary>
    public const long MailboxesStart = 20 * Sizes.MiB;

    /// <summary>The last page begins with 32 bits for <c>guestkit/lab/timer_pace.c</c>: a time in nanoseconds.</summary>
    public const long TimerGap = Bytes - Mapping.PageSize;

    public const int DuctBellPort = 0x700;
    public const int FirstMailboxPort = DuctBellPort + 1;

    /// <summary>The number of the virtio port that the host rings. The one before it is the lab's command channel.</summary>
    public const int LabBellNumber = 2;

    /// <summary>Where a lab with this much RAM has the window: in the range for added memory, wherever QEMU begins that.</summary>
    public static long AddressAbove(long ramBytes) => ((ramBytes + Sizes.GiB - 1) & -Sizes.GiB) + (4 * Sizes.GiB);
}
