using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace MiniVmm.Staying;

/// <summary>What another process asks of a guest's. A connection carries one call, and its <see cref="GuestAnswer"/>.</summary>
[JsonDerivedType(typeof(ExecCall), "exec")]
[JsonDerivedType(typeof(ExplainCall), "explain")]
[JsonDerivedType(typeof(CheckpointCall), "checkpoint")]
[JsonDerivedType(typeof(StopCall), "stop")]
[JsonDerivedType(typeof(PauseCall), "pause")]
[JsonDerivedType(typeof(CutCall), "cut")]
internal abstract record GuestCall;

/// <summary>Asks for a command's setting. After the answer, the connection is a command channel.</summary>
/// <param name="User">Null is the guest's own.</param>
/// <param name="Workdir">As it was typed. Null is the guest's own.</param>
/// <param name="CallersFolder">Counts only on the host's root.</param>
/// <param name="CallersVariables">Likewise.</param>
internal sealed record ExecCall(string? User, string? Workdir, string CallersFolder, byte[][] CallersVariables) : GuestCall;

/// <summary>Asks what the guest is doing, for the message of a timeout.</summary>
internal sealed record ExplainCall : GuestCall;

/// <summary>Is answered once the checkpoint is stored at that absolute path.</summary>
internal sealed record CheckpointCall(string Folder) : GuestCall;

/// <summary>Is answered at once. The verdict comes in the guest's record.</summary>
internal sealed record StopCall : GuestCall;

/// <summary>Is answered once the guest stands still, or goes on.</summary>
internal sealed record PauseCall(bool On) : GuestCall;

/// <summary>As <see cref="StopCall"/>, but the plug is pulled.</summary>
internal sealed record CutCall(int Seed) : GuestCall;

internal sealed record GuestAnswer
{
    public string? Refusal { get; init; }

    public string? Text { get; init; }

    public CommandSetting? Setting { get; init; }
}

/// <summary>Who runs a command, where, and with which variables under its own.</summary>
internal sealed record CommandSetting(string? User, byte[] Folder, byte[][] Variables, bool TakesCallersLimits);

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower)]
[JsonSerializable(typeof(GuestRecord))]
[JsonSerializable(typeof(GuestCall))]
[JsonSerializable(typeof(GuestAnswer))]
internal sealed partial class GuestJson : JsonSerializerContext
{
    private const int MaxMessage = 16 << 20;

    /// <summary>Its length goes first, so that the reader takes nothing of what follows.</summary>
    public static async Task SendAsync<T>(Stream peer, T message, JsonTypeInfo<T> type, CancellationToken cancellation)
    {
        byte[] json = JsonSerializer.SerializeToUtf8Bytes(message, type);
        await peer.WriteAsync((byte[])[.. BitConverter.GetBytes(json.Length), .. json], cancellation);
    }

    /// <exception cref="IOException">The peer has gone, or sent something else.</exception>
    public static async Task<T> ReceiveAsync<T>(Stream peer, JsonTypeInfo<T> type, CancellationToken cancellation)
    {
        byte[] length = new byte[sizeof(int)];
        await peer.ReadExactlyAsync(length, cancellation);
        byte[] json = BitConverter.ToInt32(length) is > 0 and <= MaxMessage and int size ? new byte[size] : throw NotUnderstood(null);
        await peer.ReadExactlyAsync(json, cancellation);
        try
        {
            return JsonSerializer.Deserialize(json, type) ?? throw NotUnderstood(null);
        }
        catch (Exception error) when (error is JsonException or NotSupportedException)
        {
            throw NotUnderstood(error);
        }
    }

    private static IOException NotUnderstood(Exception? cause) => new("The message is not understood.", cause);
}
