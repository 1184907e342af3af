using System.Text.Json.Serialization;
using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>The records that cross the <see cref="Relay"/>.</summary>
[JsonSerializable(typeof(MachinePlan))]
[JsonSerializable(typeof(MachineEnd))]
[JsonSerializable(typeof(MachineStats))]
[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, UseStringEnumConverter = true)]
internal sealed partial class MonitorJson : JsonSerializerContext;
