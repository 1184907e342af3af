using MiniVmm.Cli.Streams;
using MiniVmm.Launching;
using MiniVmm.Staying;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Run;

/// <summary>A run as <c>list</c>, <c>exec</c> and <c>stop</c> see it.</summary>
internal sealed class RunListing : IDisposable
{
    private readonly TaskCompletionSource _stopAsked = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly IGuestHolder? _holder;
    private readonly EndingSignals _signals;
    private readonly GuestServer? _server;

    public RunListing(RunRequest request, EndingSignals signals)
    {
        _holder = request.Holder;
        _signals = signals;
        GuestListing? listing = request.Options.Name is { } name ? GuestListing.Claim(name) : GuestListing.TryClaimAny();
        _server = listing is null ? null : new GuestServer(listing, request.ExecDefaults, Stop);
    }

    /// <summary>Completes when a guest that stays is to shut down. Any other run ends as by SIGTERM.</summary>
    public Task StopAsked => _stopAsked.Task;

    /// <summary>Why writes to an image may be lost, if they may.</summary>
    public MiniVmmException? Loss { get; set; }

    private bool Stays => _server?.Listing.Record.Stays == true;

    public void Admit(RunningGuest guest)
    {
        _server?.Admit(guest);
        _holder?.GuestIsReady(_server!.Listing);
    }

    /// <summary>Leaves the verdict for <c>stop</c>. A run's own status is for its own caller.</summary>
    public int End(int status)
    {
        if (Stays)
        {
            _server!.Listing.End(status, _holder!.Words);
        }
        else
        {
            _server?.Listing.End(Loss);
        }

        return status;
    }

    public void Dispose() => _server?.Dispose();

    private void Stop()
    {
        if (_stopAsked.TrySetResult() && !Stays)
        {
            _signals.End(ExitStatus.OfSignal(SIGTERM));
            StandardErrorLogger.Instance.StoppedFromOutside();
        }
    }
}
