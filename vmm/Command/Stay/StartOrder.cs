using System.Text.Json.Serialization;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary>What <c>start</c> hands to the process that will hold the guest: a whole command line, and where it was given.</summary>
internal sealed record StartOrder(byte[][] Arguments, byte[][] Environment, string Folder);

/// <summary>One of <c>list --json</c>'s objects. Scripts depend on the fields.</summary>
internal sealed record ListedGuest(string Name, string State, int? Pid, DateTimeOffset Since, IReadOnlyList<PublishedPort> Ports, int? Status);

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, WriteIndented = true)]
[JsonSerializable(typeof(StartOrder))]
[JsonSerializable(typeof(ListedGuest[]))]
internal sealed partial class StayJson : JsonSerializerContext;
