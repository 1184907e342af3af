using System.Diagnostics;
using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Kit;

namespace MiniVmm.UnitTests.Agent;

/// <summary>The real C agent as an ordinary process, so that both ends of the channel are tested without a machine.</summary>
internal sealed class NativeAgent : IAsyncDisposable
{
    private const string Main = """
        #include <string.h>
        #include <sys/socket.h>
        #include <sys/un.h>
        #include "agent/agent.h"
        #include "agent/channel.h"

        int main(int argc, char **argv)
        {
            struct sockaddr_un address = { .sun_family = AF_UNIX };

            strcpy(address.sun_path, argv[argc - 1]);
            channel = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
            return connect(channel, (void *)&address, sizeof(address)) < 0 || serve_host() != ENDING_POWER_OFF;
        }
        """;

    private static readonly Lazy<string> Executable = new(Compile);

    private NativeAgent(Process process, AgentClient client) => (Process, Client) = (process, client);

    public Process Process { get; }

    public AgentClient Client { get; }

    public static async Task<NativeAgent> StartAsync()
    {
        using var folder = new TemporaryFolder();
        using var listener = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        listener.Bind(new UnixDomainSocketEndPoint(folder["channel"]));
        listener.Listen();

        // Its commands must hear these signals all the same.
        var process = Process.Start("env", ["--ignore-signal=HUP,INT,TERM,PIPE", Executable.Value, folder["channel"]]);
        var client = new AgentClient(new NetworkStream(await listener.AcceptAsync(), ownsSocket: true), NullLogger.Instance);
        await client.Ready;
        return new NativeAgent(process, client);
    }

    public async ValueTask DisposeAsync()
    {
        await Client.DisposeAsync();
        await Process.WaitForExitAsync();
        Process.Dispose();
    }

    private static string Compile()
    {
        using var folder = new TemporaryFolder();
        var executable = Path.Join(AppContext.BaseDirectory, "native-agent");
        KitSources.ExtractTo(folder.Path);
        folder.Write("guestkit/init/main.c", Main);
        folder.Shell($"gcc -D_GNU_SOURCE -Iguestkit/include -iquote guestkit/init -fsanitize=undefined -fno-sanitize-recover -o '{executable}' guestkit/init/*.c guestkit/init/*/*.c");
        return executable;
    }
}
