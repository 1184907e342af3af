using MiniVmm.Cli.Streams;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Run;

/// <summary>Keeps the guest of a run that has no command and no terminal, until it is stopped.</summary>
internal interface IGuestHolder
{
    /// <summary>What MiniVmm has said since the guest was ready.</summary>
    string Words { get; }

    void Begin(EndingSignals signals);

    void GuestIsReady(GuestListing listing);
}
