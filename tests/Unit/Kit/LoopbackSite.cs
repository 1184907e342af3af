using System.Net;
using System.Net.Sockets;
using System.Text;

namespace MiniVmm.UnitTests.Kit;

/// <summary>A web server on loopback that has one file, at every path.</summary>
internal sealed class LoopbackSite : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    public LoopbackSite(byte[] content)
    {
        Content = content;
        _listener.Start();
        Address = $"http://{_listener.LocalEndpoint}/linux.tar";
        _ = Task.Run(ServeAsync);
    }

    public string Address { get; }

    public byte[] Content { get; set; }

    public string Status { get; set; } = "200 OK";

    /// <summary>How many bytes it promises and does not send.</summary>
    public int Withheld { get; set; }

    /// <summary>The method of each.</summary>
    public List<string> Requests { get; } = [];

    public void Dispose() => _listener.Dispose();

    private async Task ServeAsync()
    {
        while (true)
        {
            using TcpClient client = await _listener.AcceptTcpClientAsync();
            using NetworkStream stream = client.GetStream();
            using var reader = new StreamReader(stream);
            string method = (await reader.ReadLineAsync())!.Split(' ')[0];
            while (await reader.ReadLineAsync() is { Length: > 0 })
            {
            }

            Requests.Add(method);
            string tag = Devices.Host.Digest.Of([Content]);
            await stream.WriteAsync(Encoding.ASCII.GetBytes($"HTTP/1.1 {Status}\r\nETag: \"{tag}\"\r\nContent-Length: {Content.Length}\r\nConnection: close\r\n\r\n"));
            await stream.WriteAsync(Content.AsMemory(0, method == "HEAD" ? 0 : Content.Length - Withheld));
        }
    }
}
