using System.Globalization;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm;

/// <summary>One disk of a guest: what backs it, and how the guest sees it.</summary>
public sealed record DiskSpec
{
    private DiskSpec()
    {
    }

    /// <summary>The image file or block device, or null for a RAM or null disk.</summary>
    public string? Path { get; internal init; }

    /// <summary>The guest cannot write to the disk, and other readers may share the image.</summary>
    public bool ReadOnly { get; init; }

    /// <summary>Bypass the host's page cache.</summary>
    public bool Direct { get; init; }

    /// <summary>The guest's writes are thrown away at the end, and the image never changes.</summary>
    public bool Snapshot { get; init; }

    /// <summary>The disk has a write cache: when the guest's power is cut, writes that no flush had covered may be lost or torn.</summary>
    public bool Volatile { get; init; }

    /// <summary>The guest boots with this disk as its root file system.</summary>
    public bool Root { get; init; }

    /// <summary>Take the image as raw sectors, even if it begins like another format.</summary>
    public bool RawFormat { get; init; }

    /// <summary>The number of queues. The default is one for each vCPU.</summary>
    public int? QueueCount { get; init; }

    /// <summary>The most requests that a queue holds: a power of two.</summary>
    public int QueueSize { get; init; } = DiskLimits.DefaultQueueSize;

    /// <summary>The logical block size in bytes: 512, 1024, 2048 or 4096.</summary>
    public int BlockSize { get; init; } = BlockSpec.SectorSize;

    /// <summary>The serial number that the guest reads: up to 20 ASCII characters.</summary>
    public string? Serial { get; init; }

    /// <summary>The way in which the host reads and writes the image.</summary>
    public StorageEngine Engine { get; init; }

    /// <summary>The size of a RAM or null disk.</summary>
    internal long Size { get; private init; }

    internal bool IsNull { get; private init; }

    /// <summary>How messages name the disk.</summary>
    internal string Name => Path ?? string.Create(CultureInfo.InvariantCulture, $"{(IsNull ? "null" : "ram")}={SizeText}");

    private string SizeText => Size % Sizes.MiB == 0 ? $"{Size / Sizes.MiB}M" : $"{Size}B";

    /// <summary>A disk backed by a raw image file or a block device.</summary>
    public static DiskSpec File(string path) => new() { Path = path ?? throw new ArgumentNullException(nameof(path)) };

    /// <summary>A disk in the host's memory, which starts as zeros and ends with the guest.</summary>
    public static DiskSpec Ram(long bytes) => new() { Size = bytes };

    /// <summary>A disk that reads as zeros and drops what is written.</summary>
    public static DiskSpec Null(long bytes) => new() { Size = bytes, IsNull = true };

    /// <summary>Reads the text of the command's <c>--disk</c> option, such as <c>data.img,readonly</c>.</summary>
    /// <exception cref="MiniVmmException">The text does not describe a disk.</exception>
    public static DiskSpec Parse(string text) => DiskSpecText.Parse(text ?? throw new ArgumentNullException(nameof(text)));

    /// <summary>Text that <see cref="Parse"/> reads back as this disk.</summary>
    public override string ToString() => DiskSpecText.Format(this);

    internal MiniVmmException Refusal(string reason) => new($"Disk '{Name}': {reason}.");
}
