using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Monitors;

/// <summary>The records that cross the <see cref="Relay"/>. Only here does a run's description become text, to be read again.</summary>
[JsonSerializable(typeof(MachinePlan))]
[JsonSerializable(typeof(MachineEnd))]
[JsonSerializable(typeof(DiskNews))]
[JsonSerializable(typeof(DiskOrder))]
[JsonSerializable(typeof(MachineStats))]
[JsonSerializable(typeof(ChannelPlan))]
[JsonSerializable(typeof(EntropyPlan))]
[JsonSerializable(typeof(SharePlan))]
[JsonSerializable(typeof(NetPlan))]
[JsonSerializable(typeof(DiskStats))]
[JsonSerializable(typeof(EntropyStats))]
[JsonSerializable(typeof(ShareStats))]
[JsonSerializable(typeof(NetStats))]
[JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata, Converters = [typeof(DiskSpecConverter)])]
internal sealed partial class MonitorJson : JsonSerializerContext
{
    /// <summary>Every device's plan and counters. Each is also named above.</summary>
    private static readonly Type[] DeviceRecords =
    [
        typeof(ChannelPlan),
        typeof(EntropyPlan),
        typeof(SharePlan),
        typeof(NetPlan),
        typeof(DiskStats),
        typeof(EntropyStats),
        typeof(ShareStats),
        typeof(NetStats),
    ];

    private static readonly Lazy<JsonSerializerOptions> WithDevices = new(() => new(Default!.Options) { TypeInfoResolver = Default.WithAddedModifier(NameDevices) });

    public static byte[] Write<T>(T value) => JsonSerializer.SerializeToUtf8Bytes(value, Describe<T>());

    public static T Read<T>(byte[] json) => JsonSerializer.Deserialize(json, Describe<T>())!;

    private static JsonTypeInfo<T> Describe<T>() => (JsonTypeInfo<T>)WithDevices.Value.GetTypeInfo(typeof(T));

    // Attributes on the two base types would do this too, but would make them know every device.
    private static void NameDevices(JsonTypeInfo info)
    {
        if (info.Type == typeof(DevicePlan) || info.Type == typeof(IDeviceStats))
        {
            info.PolymorphismOptions = new JsonPolymorphismOptions();
            foreach (Type record in DeviceRecords.Where(info.Type.IsAssignableFrom))
            {
                info.PolymorphismOptions.DerivedTypes.Add(new JsonDerivedType(record, record.Name));
            }
        }
    }
}
