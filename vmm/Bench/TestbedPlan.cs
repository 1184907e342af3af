using System.Text.Json.Serialization;
using MiniVmm.Plans;

namespace MiniVmm.Bench;

/// <summary>What to measure, and for how long each time. Plain data, so that it can travel into the lab as JSON.</summary>
/// <param name="Kernel">Null takes the guest kit's.</param>
internal sealed record TestbedPlan(TimeSpan Duration, string? Kernel)
{
    public int Rounds { get; init; }

    public string? Suite { get; init; }

    /// <summary>Where the native experiments keep their images, and so whose storage they measure.</summary>
    public string? Folder { get; init; }

    /// <summary>fio, as part of an initramfs.</summary>
    public string? FioArchive { get; init; }

    /// <summary>The disk that a report reads, or that is a guest's <see cref="Guests.Medium.StoredFile"/>.</summary>
    [JsonConverter(typeof(DiskSpecConverter))]
    public DiskSpec? Disk { get; init; }

    /// <summary>The files of the shared folder, as a tar archive.</summary>
    public string? ShareArchive { get; init; }
}
