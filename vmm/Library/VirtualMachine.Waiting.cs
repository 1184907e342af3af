using System.Net;
using MiniVmm.Launching;

namespace MiniVmm;

// Programs that run in the background, and the ways to wait for them.
public sealed partial class VirtualMachine
{
    private static readonly TimeSpan RetryPause = TimeSpan.FromMilliseconds(200);

    /// <summary>For one request, so that a server which takes it and never answers is asked again.</summary>
    private static readonly TimeSpan HttpPatience = TimeSpan.FromSeconds(10);

    /// <summary>Starts a command, and returns at once. One that cannot be run ends with status 126 or 127.</summary>
    public GuestProcess StartProcess(GuestCommand command)
    {
        ArgumentNullException.ThrowIfNull(command);
        return new GuestProcess(RequireAgent(_guest).Agent.Start(RequestOf(command)), command, work => _guest.WatchAsync(work, CancellationToken.None));
    }

    /// <summary>Runs a command again and again until it gives status 0, and returns that result. Only the token ends the wait sooner.</summary>
    public async Task<CommandResult> WaitForCommandAsync(GuestCommand command, CancellationToken cancellation = default)
    {
        while (true)
        {
            if (await RunAsync(command, cancellation).ConfigureAwait(false) is { ExitStatus: 0 } result)
            {
                return result;
            }

            await Task.Delay(RetryPause, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>Waits until a GET of <paramref name="path"/> on a published port has a status under 400, and gives its address on the host.</summary>
    /// <exception cref="MiniVmmException">That port is not published, or the network stack has died.</exception>
    public async Task<Uri> WaitForHttpAsync(int guestPort, string path = "/", CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(path);

        // A redirect is the guest's to choose, and could lead anywhere.
        using var client = new HttpClient(new SocketsHttpHandler { UseProxy = false, AllowAutoRedirect = false }) { Timeout = HttpPatience };
        while (true)
        {
            IPEndPoint place = await WaitForPortAsync(guestPort, udp: false, cancellation).ConfigureAwait(false);
            var address = new Uri($"http://{place}/{path.TrimStart('/')}");
            if (await AnswersAsync(client, address, cancellation).ConfigureAwait(false))
            {
                return address;
            }

            await Task.Delay(RetryPause, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Says what the guest is doing, for a test that has waited in vain: its processes and where each waits, or else where its vCPUs stand.
    /// Call it before you cancel the command that hangs.
    /// </summary>
    public Task<string> DescribeAsync(CancellationToken cancellation = default)
    {
        ObjectDisposedException.ThrowIf(_disposal.IsValueCreated, this);
        return Task.Run(async () => HangReport.Join(await HangReport.OfAsync(_guest), _guest.LastWords).TrimStart()).WaitAsync(cancellation);
    }

    private static async Task<bool> AnswersAsync(HttpClient client, Uri address, CancellationToken cancellation)
    {
        try
        {
            using HttpResponseMessage answer = await client.GetAsync(address, HttpCompletionOption.ResponseHeadersRead, cancellation).ConfigureAwait(false);
            return answer.StatusCode < HttpStatusCode.BadRequest;
        }
        catch (Exception error) when (error is HttpRequestException or OperationCanceledException && !cancellation.IsCancellationRequested)
        {
            return false;
        }
    }
}
