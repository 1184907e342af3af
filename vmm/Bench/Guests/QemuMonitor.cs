using System.Net.Sockets;
using System.Text;
using System.Text.Json.Nodes;

namespace MiniVmm.Bench.Guests;

/// <summary>Asks a QEMU about its threads and counters over QMP, which unlike debugfs needs no root.</summary>
internal sealed class QemuMonitor : IDisposable
{
    private readonly Socket _socket = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly StreamReader _replies;

    public QemuMonitor(string socketPath)
    {
        _socket.Connect(new UnixDomainSocketEndPoint(socketPath));
        _replies = new StreamReader(new NetworkStream(_socket, ownsSocket: true));
        Execute("qmp_capabilities");
    }

    public IEnumerable<int> VcpuThreads() => Execute("query-cpus-fast").AsArray().Select(vcpu => (int)vcpu!["thread-id"]!);

    /// <summary>KVM's own count, summed over the vCPUs.</summary>
    public long Exits() => Execute("query-stats", """{"target": "vcpu", "providers": [{"provider": "kvm", "names": ["exits"]}]}""")
        .AsArray().Sum(vcpu => (long)vcpu!["stats"]![0]!["value"]!);

    public void Dispose() => _replies.Dispose();

    private JsonNode Execute(string command, string arguments = "{}")
    {
        _socket.Send(Encoding.UTF8.GetBytes($$"""{"execute": "{{command}}", "arguments": {{arguments}}}"""));

        // The greeting and events arrive among the replies.
        while (_replies.ReadLine() is { } line)
        {
            JsonNode message = JsonNode.Parse(line)!;
            if (message["return"] is { } result)
            {
                return result;
            }

            if (message["error"] is { } error)
            {
                throw new MiniVmmException($"QEMU refused {command}: {error["desc"]}. The benchmark needs QEMU 7.1 or newer.");
            }
        }

        throw new IOException($"QEMU ended before it answered {command}.");
    }
}
