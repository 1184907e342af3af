using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using Tmds.Linux;

namespace MiniVmm.Lab;

/// <summary>
/// Talks to QEMU over QMP, one question at a time. It saves and loads all of a lab but its RAM, which is a file already.
/// We listen and QEMU connects, since only so can we see who is at the other end.
/// </summary>
internal sealed class QemuControl : IDisposable
{
    private const string WithoutRam = """
        {"execute":"migrate-set-capabilities","arguments":{"capabilities":[{"capability":"x-ignore-shared","state":true},{"capability":"events","state":true}]}}
        """;

    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly string _name = $"minivmm-{Guid.NewGuid():N}";

    /// <summary>A suspension comes at any time, and must not stop a lab that is being saved, nor start one that has been.</summary>
    private readonly SemaphoreSlim _turn = new(1);

    private StreamReader? _replies;
    private bool _isSaved;

    public QemuControl()
    {
        _listener.Bind(new UnixDomainSocketEndPoint($"\0{_name}"));
        _listener.Listen();
    }

    public string[] EmulatorArguments => ["-chardev", $"socket,id=control,abstract=on,path={_name}", "-qmp", "chardev:control"];

    /// <summary>The lab stays stopped afterwards. The file is whole once QEMU's standard error has closed.</summary>
    public async Task SaveAsync(string path)
    {
        await _turn.WaitAsync();
        _isSaved = true;
        _turn.Release();
        await MigrateAsync("migrate", $"exec:exec cat >{path}");
    }

    /// <summary>Stops the lab's clocks with its CPUs, so that neither its kernel nor a guest's sees the pause.</summary>
    public async Task WhileStoppedAsync(Action standStill)
    {
        await _turn.WaitAsync();
        try
        {
            if (!_isSaved)
            {
                await AskAsync("""{"execute":"stop","id":0}""", IsReply);
                standStill();
                await AskAsync("""{"execute":"cont","id":0}""", IsReply);
            }
        }
        finally
        {
            _turn.Release();
        }
    }

    /// <summary>The lab runs afterwards.</summary>
    public Task LoadAsync(string path) => MigrateAsync("migrate-incoming", $"exec:exec cat {path}");

    /// <returns>The host's thread for each of the lab's CPUs, in their order.</returns>
    public async Task<int[]> FindCpuThreadsAsync()
    {
        JsonElement reply = await AskAsync("""{"execute":"query-cpus-fast","id":0}""", IsReply);
        return [.. reply.GetProperty("return").EnumerateArray().Select(cpu => cpu.GetProperty("thread-id").GetInt32())];
    }

    public void Dispose()
    {
        _listener.Dispose();
        _replies?.Dispose();
    }

    // The credentials are a process, a user and a group.
    private static bool IsOurUser(Socket client)
    {
        Span<uint> credentials = stackalloc uint[3];
        client.GetRawSocketOption(LibC.SOL_SOCKET, LibC.SO_PEERCRED, MemoryMarshal.AsBytes(credentials));
        return credentials[1] == (uint)LibC.geteuid();
    }

    private static bool IsReply(JsonElement message) => message.TryGetProperty("id", out _);

    private static string? StatusOf(JsonElement message) =>
        message.TryGetProperty("data", out JsonElement data) && data.TryGetProperty("status", out JsonElement status) ? status.ToString() : null;

    private async Task MigrateAsync(string command, string address)
    {
        JsonElement end = await AskAsync(
            $$$"""{{{WithoutRam}}}{"execute":"{{{command}}}","arguments":{"uri":"{{{address}}}"}}""",
            message => StatusOf(message) is "completed" or "failed" or "cancelled");
        if (StatusOf(end) != "completed")
        {
            throw new MiniVmmException($"QEMU's '{command}' failed: {end}");
        }
    }

    /// <returns>The first message that <paramref name="isAnswer"/>. Events come in between.</returns>
    private async Task<JsonElement> AskAsync(string commands, Func<JsonElement, bool> isAnswer)
    {
        try
        {
            _replies ??= await AcceptAsync();
            await _replies.BaseStream.WriteAsync(Encoding.UTF8.GetBytes(commands));
            while (true)
            {
                JsonElement message = JsonElement.Parse(await _replies.ReadLineAsync() ?? throw new EndOfStreamException("it hung up"));
                if (message.TryGetProperty("error", out JsonElement error))
                {
                    throw new IOException(error.ToString());
                }

                if (isAnswer(message))
                {
                    return message;
                }
            }
        }
        catch (Exception error) when (error is IOException or SocketException or JsonException)
        {
            throw new MiniVmmException($"QEMU refused a command: {error.Message}");
        }
    }

    private async Task<StreamReader> AcceptAsync()
    {
        Socket client;
        while (!IsOurUser(client = await _listener.AcceptAsync()))
        {
            client.Dispose();
        }

        _listener.Dispose();
        await client.SendAsync("""{"execute":"qmp_capabilities"}"""u8.ToArray());
        return new StreamReader(new NetworkStream(client, ownsSocket: true));
    }
}
