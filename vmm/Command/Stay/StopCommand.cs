using System.CommandLine;
using MiniVmm.Cli.Streams;
using MiniVmm.Links;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm stop</c>.</summary>
internal static class StopCommand
{
    private static readonly GuestName Names = new("The guests to stop", several: true);

    public static Command Create()
    {
        var command = new Command("stop", "Have guests write out their caches and power off, and forget them") { Names };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(async signals =>
        {
            // One that fails does not spare the others.
            int[] statuses = await Task.WhenAll(Names.ReadAll(parsed).Select(name => StopAsync(name, signals.Token)));
            return statuses.Max();
        }));
        return command;
    }

    private static async Task<int> StopAsync(string name, CancellationToken cancellation)
    {
        try
        {
            using var guest = GuestConnection.Open(name);
            await guest.TryCallAsync(new StopCall(), cancellation);
            GuestRecord last = await guest.WaitForEndAsync(cancellation);
            guest.Forget();
            LinkFolder.Forget(name);
            StandardErrorLogger.Write(last.Words);
            return last.Status ?? throw new MiniVmmException($"The process of the guest '{name}' was killed, so writes that the guest had cached may be lost.");
        }
        catch (MiniVmmException failure)
        {
            return ExitStatus.Report(failure);
        }
    }
}
