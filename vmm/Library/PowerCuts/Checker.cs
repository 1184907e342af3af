using System.Diagnostics;
using System.Text;
using MiniVmm.Agent;
using MiniVmm.Devices.Recording;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>
/// Runs the check on one state after another. A guest serves for as long as its init vouches that a check has left nothing behind:
/// see <c>guestkit/init/powercut/isolation.h</c>. After a hang, a crash or any doubt, the next check gets a new one.
/// </summary>
internal sealed class Checker(Rig rig, RecordedRun recording, CancellationToken cancellation) : IAsyncDisposable
{
    private const int MaxOutputBytes = 1 << 20;
    private const string Clean = "clean\n", Used = "used: ", Refused = "refused: ";

    private static readonly TimeSpan LeastPatience = TimeSpan.FromMinutes(1);

    private VirtualMachine? _machine;
    private TimeSpan _slowestPass;

    private TimeSpan Patience =>
        rig.Options.CheckTimeout ?? new[] { LeastPatience + recording.Took + (10 * _slowestPass), rig.Options.Timeout ?? Durations.Longest }.Min();

    public async Task<CheckResult> CheckAsync(CutState state, byte[] printed, bool inNewGuest)
    {
        if (inNewGuest)
        {
            await DisposeAsync();
        }
        return await RunOnAsync(state, rig.Wrap(rig.Shell(rig.Options.Check), "isolate", rig.FileSystem), printed);
    }

    public Task<CheckResult> SurveyAsync(CutState state, byte[] questions) => RunOnAsync(state, rig.Wrap(rig.Shell(""), "survey", option: null), questions);

    public async ValueTask DisposeAsync() => await (Interlocked.Exchange(ref _machine, null)?.CutPowerAsync() ?? Task.CompletedTask);

    private async Task<CheckResult> RunOnAsync(CutState state, CommandRequest command, byte[] input)
    {
        bool isFirst = _machine is null;
        _machine ??= await rig.StartGuestAsync(new StartReplay(rig.DiskIndex) { Folder = recording.Folder }, cancellation);
        await _machine.Monitor.OrderAsync(new LoadState(rig.DiskIndex, state), cancellation);
        (CheckResult result, string guestState) = await RunAsync(_machine.Guest, command, input, isFirst);
        if (result.Verdict == Verdict.Passed)
        {
            _slowestPass = new[] { _slowestPass, result.Took }.Max();
        }
        else
        {
            await _machine.Monitor.OrderAsync(new LoadState(rig.DiskIndex, State: null), cancellation);
        }

        if (!await MayReuseAsync(_machine, guestState))
        {
            await DisposeAsync();
        }
        return result;
    }

    private static async Task KeepStartAsync(Stream source, MemoryStream kept)
    {
        byte[] chunk = new byte[Frame.MaxPayload];
        for (int count; (count = await source.ReadAsync(chunk)) > 0;)
        {
            lock (kept)
            {
                kept.Write(chunk, 0, (int)Math.Min(count, MaxOutputBytes - kept.Length));
            }
        }
    }

    private static async Task<int> AttendAsync(AgentCommand check, byte[] printed, MemoryStream output, MemoryStream report)
    {
        var reading = Task.WhenAll(KeepStartAsync(check.Output, output), KeepStartAsync(check.Error, report));

        // It fails only if the check has ended, and then its status tells more.
        await check.Input.WriteAsync(printed).AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await check.Input.DisposeAsync();
        await reading;
        return await check.Exited;
    }

    private static byte[] Copy(MemoryStream kept)
    {
        lock (kept)
        {
            return kept.ToArray();
        }
    }

    private async Task<(CheckResult, string GuestState)> RunAsync(RunningGuest guest, CommandRequest command, byte[] printed, bool isFirst)
    {
        MemoryStream output = new(), report = new();
        long began = Stopwatch.GetTimestamp();
        CheckResult Result(Verdict verdict, int? status = null, string more = "") =>
            new(verdict, status, [.. Copy(output), .. Encoding.UTF8.GetBytes(more)], Stopwatch.GetElapsedTime(began), isFirst);

        using AgentCommand check = guest.Agent.Start(command);
        try
        {
            int status = await guest.WatchAsync(AttendAsync(check, printed, output, report).WaitAsync(Patience, cancellation), cancellation);
            string said = Encoding.UTF8.GetString(report.ToArray());
            return said.IndexOf(Refused, StringComparison.Ordinal) is >= 0 and var at
                ? throw new MiniVmmException($"The guest {GuestText.OneLine(said[(at + Refused.Length)..])}. Give it more --memory, or see its log with --verbose.")
                : (Result(status == 0 ? Verdict.Passed : Verdict.Failed, status), said);
        }
        catch (TimeoutException)
        {
            return (Result(Verdict.Hung), "");
        }
        catch (GuestEndedException crash)
        {
            return (Result(Verdict.Crashed, more: $"\n{crash.Message}\n"), "");
        }
    }

    private async Task<bool> MayReuseAsync(VirtualMachine machine, string guestState)
    {
        if (guestState == Clean && await HasWrittenOtherDiskAsync(machine))
        {
            guestState = $"{Used}a check wrote to another disk";
        }
        if (guestState.StartsWith(Used, StringComparison.Ordinal))
        {
            rig.TellOfUsedGuest(GuestText.OneLine(guestState[Used.Length..].Split('\n')[0]));
        }
        return guestState == Clean;
    }

    /// <summary>The root is left out: the check sees it through an overlay, and the kernel writes to it by itself.</summary>
    private async Task<bool> HasWrittenOtherDiskAsync(VirtualMachine machine)
    {
        int[] others = [.. rig.Machine.Disks.Index().Where(disk => disk.Index != rig.DiskIndex && disk.Item is { Root: false, ReadOnly: false, IsNull: false }).Select(disk => disk.Index)];
        return others.Length > 0
            && (await machine.Monitor.ReadStatsAsync(cancellation)).Disks.Where((_, index) => others.Contains(index)).Any(disk => disk.Requests > disk.Reads + disk.Flushes);
    }
}
