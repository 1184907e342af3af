using System.Text.Json.Serialization;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The device of one shared folder.</summary>
/// <param name="Tag">What the guest mounts it by.</param>
/// <param name="Name">How messages and counters name it.</param>
/// <param name="Number">Its place among the machine's shares, and so among their <see cref="Mailbox"/>es.</param>
internal sealed record SharePlan(string Tag, string Name, int Number) : DevicePlan
{
    /// <summary>It stays in the caller's process, where the host's files are. A device in the lab reaches it through its mailboxes.</summary>
    [JsonIgnore]
    public IFileServer? Server { get; init; }

    public override int PolledQueueCount(IoOptions io) => ShareDevice.Queues;

    public override IEnumerable<uint> ExtraSystemCalls() => Server is null ? [] : Enum.GetValues<FileCall>().Cast<uint>();

    public override void Build(DeviceSet devices)
    {
        IFileServer server = Server ?? devices.Own(MailboxClient.InLab(Number));
        ShareDevice device = devices.Own(new ShareDevice(Tag, Name, server, devices.Io, devices.Pollers, devices.Log, devices.TraceOf));
        devices.Add(new BuiltDevice(device) { ReadStats = device.ReadStats, NameOfType = type => TraceSpans.NameOf((Opcode)type) });
    }
}
