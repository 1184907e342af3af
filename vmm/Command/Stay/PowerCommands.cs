using System.CommandLine;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm pause</c>, <c>resume</c> and <c>cut</c>. An unknown name is refused before any guest is touched.</summary>
internal static class PowerCommands
{
    private static readonly GuestName Names = new("The guests", several: true);
    private static readonly TextOption Seed = new("--seed", "N", "Decides what volatile disks lose [default: 0]");

    public static Command CreatePause() => Create("pause", "Freeze guests until they are resumed", (guests, _, cancellation) =>
        CallAllAsync(guests, new PauseCall(On: true), cancellation));

    public static Command CreateResume() => Create("resume", "Let paused guests go on", (guests, _, cancellation) =>
        CallAllAsync(guests, new PauseCall(On: false), cancellation));

    public static Command CreateCut()
    {
        Command command = Create("cut", "Pull the plug on guests, all at one moment", (guests, parsed, cancellation) =>
            CutAsync(guests, Seed.Number(parsed) ?? 0, cancellation));
        command.Add(Seed);
        return command;
    }

    private static Command Create(string name, string description, Func<string[], ParseResult, CancellationToken, Task<int>> act)
    {
        var command = new Command(name, description) { Names };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => act(Names.ReadAll(parsed), parsed, signals.Token)));
        return command;
    }

    /// <summary>A connection is good for one call.</summary>
    private static GuestConnection[] Connect(string[] names, Disposables owner)
    {
        GuestConnection[] guests = [.. names.Select(name => owner.Add(GuestConnection.Open(name)))];
        if (Array.Find(guests, guest => guest.Record.Status is not null)?.Record is { } ended)
        {
            string state = ended.State == GuestState.Cut ? "has had its power cut" : "has ended";
            throw new MiniVmmException($"The guest '{ended.Name}' {state}. Leave it out, or start it again.");
        }

        return guests;
    }

    private static async Task<int> CallAllAsync(string[] names, GuestCall call, CancellationToken cancellation)
    {
        using var connections = new Disposables();
        await Task.WhenAll(Connect(names, connections).Select(guest => guest.CallAsync(call, cancellation)));
        return ExitStatus.Success;
    }

    private static async Task<int> CutAsync(string[] names, int seed, CancellationToken cancellation)
    {
        using var connections = new Disposables();
        GuestConnection[] toPause = Connect(names, connections);
        GuestConnection[] toCut = Connect(names, connections);

        // All stand still first, so that none outlives another and sees it go.
        await Task.WhenAll(toPause.Select(guest => guest.TryCallAsync(new PauseCall(On: true), cancellation)));
        int[] statuses = await Task.WhenAll(toCut.Select(guest => CutOneAsync(guest, seed, cancellation)));
        return statuses.Max();
    }

    /// <summary>Returns once the guest's images, ports and name are free.</summary>
    private static async Task<int> CutOneAsync(GuestConnection guest, int seed, CancellationToken cancellation)
    {
        try
        {
            await guest.TryCallAsync(new CutCall(seed), cancellation);
            GuestRecord last = await guest.WaitForEndAsync(cancellation);
            StandardErrorLogger.Write(last.Words);
            return last is { State: GuestState.Cut, Status: { } status }
                ? status
                : throw new MiniVmmException($"The guest '{last.Name}' ended before its power was cut.");
        }
        catch (MiniVmmException failure)
        {
            return ExitStatus.Report(failure);
        }
    }
}
