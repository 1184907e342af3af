using System.Net.Sockets;
using MiniVmm.Agent;
using MiniVmm.Checkpoints;
using MiniVmm.Launching;

namespace MiniVmm.Staying;

/// <summary>Answers the calls that other processes make on a guest's socket. It sleeps while there are none.</summary>
internal sealed class GuestServer : IDisposable
{
    private static readonly TimeSpan AcceptPause = TimeSpan.FromMilliseconds(100);

    private readonly TaskCompletionSource<RunningGuest> _ready = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly CancellationTokenSource _closing = new();
    private readonly ExecDefaults _defaults;
    private readonly Action _stop;

    /// <param name="listing">It is taken over.</param>
    /// <param name="defaults">For <c>exec</c>.</param>
    /// <param name="stop">Begins to shut the guest down, and does not wait for that.</param>
    public GuestServer(GuestListing listing, ExecDefaults defaults, Action stop)
    {
        Listing = listing;
        _defaults = defaults;
        _stop = stop;
        _ = AcceptAsync(_closing.Token);
    }

    public GuestListing Listing { get; }

    /// <summary>The guest is set up. Calls that need it have waited until now.</summary>
    public void Admit(RunningGuest guest)
    {
        PublishedPort[] ports =
        [
            .. (guest.Launch.Network?.Ports ?? []).Select(port =>
                new PublishedPort(port.GuestPort, port.Udp ? "udp" : "tcp", port.Place().Address.ToString(), port.HostPort)),
        ];
        Listing.Update(record => record with { State = record.State == GuestState.Starting ? GuestState.Running : record.State, Ports = ports });
        _ready.TrySetResult(guest);
    }

    public async Task SetPausedAsync(RunningGuest guest, bool on)
    {
        await guest.SetPausedAsync(on);
        string state = on ? GuestState.Paused : GuestState.Running;
        Listing.Update(record => record.State is GuestState.Running or GuestState.Paused ? record with { State = state } : record);
    }

    public void Dispose()
    {
        _closing.Cancel();
        Listing.Dispose();
    }

    private async Task AcceptAsync(CancellationToken closing)
    {
        while (!closing.IsCancellationRequested)
        {
            try
            {
                Socket visitor = await Listing.Listener.AcceptAsync(closing).ConfigureAwait(false);
                _ = Task.Run(() => ServeAsync(visitor, closing), CancellationToken.None);
            }
            catch (Exception error) when (error is SocketException or ObjectDisposedException or OperationCanceledException)
            {
                // Unless this is the end, descriptors have run out for the moment.
                await Task.Delay(AcceptPause, closing).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
        }
    }

    private async Task ServeAsync(Socket socket, CancellationToken closing)
    {
        await using var visitor = new NetworkStream(socket, ownsSocket: true);
        try
        {
            GuestCall call = await GuestJson.ReceiveAsync(visitor, GuestJson.Default.GuestCall, closing);
            GuestAnswer answer = await AnswerOrRefuseAsync(call, closing);
            await GuestJson.SendAsync(visitor, answer, GuestJson.Default.GuestAnswer, CancellationToken.None);
            if (answer.Setting is not null)
            {
                await new ChannelProxy((await _ready.Task).Agent, visitor).ServeAsync();
            }
        }
        catch (Exception error) when (error is IOException or OperationCanceledException or ObjectDisposedException)
        {
            // One of the two has gone, and the other finds the connection closed.
        }
    }

    private async Task<GuestAnswer> AnswerOrRefuseAsync(GuestCall call, CancellationToken closing)
    {
        try
        {
            return await AnswerAsync(call, closing);
        }
        catch (MiniVmmException refusal)
        {
            return new GuestAnswer { Refusal = refusal.Message };
        }
    }

    private async Task<GuestAnswer> AnswerAsync(GuestCall call, CancellationToken closing)
    {
        if (call is StopCall)
        {
            Listing.Update(record => record with { State = record.Status is null ? GuestState.Stopping : record.State });
            _stop();
            return new GuestAnswer();
        }

        RunningGuest guest = await _ready.Task.WaitAsync(closing);
        switch (call)
        {
            case PauseCall pause:
                await SetPausedAsync(guest, pause.On);
                return new GuestAnswer();
            case CutCall cut:
                Cut(guest, cut.Seed);
                return new GuestAnswer();
            case ExecCall or CheckpointCall when guest.IsPaused:
                throw new MiniVmmException($"The guest '{Listing.Record.Name}' is paused. Let it go on first: minivmm resume {Listing.Record.Name}");
            case ExecCall exec:
                return new GuestAnswer { Setting = _defaults.Settle(RequireAgent(guest), exec) };
            case CheckpointCall checkpoint:
                RequireAgent(guest);
                await guest.WatchAsync(StoredCheckpoint.SaveAsync(guest, checkpoint.Folder, closing), CancellationToken.None);
                return new GuestAnswer();
            case ExplainCall:
                return new GuestAnswer { Text = HangReport.Join(await HangReport.OfAsync(guest), guest.LastWords) };
            default:
                throw new MiniVmmException($"The guest's process does not know the call {call.GetType().Name}.");
        }
    }

    private void Cut(RunningGuest guest, int seed)
    {
        guest.CutSeed ??= seed;
        if (Listing.Record.Stays)
        {
            guest.Launch.Links.ExpectReturn();
        }

        Listing.Update(record => record with { State = GuestState.Cut });
        _stop();
    }

    private VmOptions RequireAgent(RunningGuest guest) => guest.Launch.Options.HasAgent
        ? guest.Launch.Options
        : throw new MiniVmmException($"The guest '{Listing.Record.Name}' has its own initrd or init=, so it takes no commands. Start it with --init in place of those.");
}
