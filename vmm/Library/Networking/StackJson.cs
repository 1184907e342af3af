using System.Text.Json.Serialization;
using MiniVmm.Devices.NetStack;

namespace MiniVmm.Networking;

/// <summary>The one line that the stack's process writes: the host's ports that it got and those that another program has on ::1, or why it cannot run.</summary>
internal sealed record StackAnswer(int[] HostPorts, int[] TakenOnIpv6, string? Refusal = null);

/// <summary>What crosses between a caller and its stack's process, besides frames.</summary>
[JsonSerializable(typeof(StackSettings))]
[JsonSerializable(typeof(StackAnswer))]
internal sealed partial class StackJson : JsonSerializerContext;
