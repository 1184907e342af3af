using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Links;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NineP;
using MiniVmm.Devices.Wiring;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Lab.Remote;

/// <summary>The one list of every device's plan and counters. It is never made: only its members' types count.</summary>
internal sealed record DeviceRecords(
    ChannelPlan Channel,
    EntropyPlan Entropy,
    SharePlan Share,
    NinePSharePlan NinePShare,
    NetPlan Net,
    LinkPlan Link,
    DiskStats DiskCounters,
    EntropyStats EntropyCounters,
    ShareStats ShareCounters,
    NetStats NetCounters);

/// <summary>The records that cross the <see cref="Relay"/>. Only here does a run's description become text, to be read again.</summary>
[JsonSerializable(typeof(MonitorCall))]
[JsonSerializable(typeof(MonitorNews))]
[JsonSerializable(typeof(MachineStats))]
[JsonSerializable(typeof(string))]
[JsonSerializable(typeof(DeviceRecords))]
[JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata, Converters = [typeof(DiskSpecConverter)])]
internal sealed partial class MonitorJson : JsonSerializerContext
{
    private static readonly Lazy<JsonSerializerOptions> WithDevices =
        new(() => new(Default!.Options) { TypeInfoResolver = Default.WithAddedModifier(NameDevices) });

    /// <summary>Bytes cross as they are: a trace is large, and is JSON already.</summary>
    public static byte[] Write<T>(T value) => value as byte[] ?? JsonSerializer.SerializeToUtf8Bytes(value, Describe<T>());

    public static T Read<T>(byte[] json) => json is T bytes ? bytes : JsonSerializer.Deserialize(json, Describe<T>())!;

    private static JsonTypeInfo<T> Describe<T>() => (JsonTypeInfo<T>)WithDevices.Value.GetTypeInfo(typeof(T));

    // Attributes on the two base types would do this too, but would make them know every device.
    private static void NameDevices(JsonTypeInfo info)
    {
        if (info.Type != typeof(DevicePlan) && info.Type != typeof(IDeviceStats))
        {
            return;
        }

        info.PolymorphismOptions = new JsonPolymorphismOptions();
        IEnumerable<Type> records = Default.DeviceRecords.Properties.Select(member => member.PropertyType);
        foreach (Type record in records.Where(info.Type.IsAssignableFrom))
        {
            info.PolymorphismOptions.DerivedTypes.Add(new JsonDerivedType(record, record.Name));
        }
    }
}
