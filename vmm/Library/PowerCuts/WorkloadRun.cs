using System.Diagnostics;
using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Agent;
using MiniVmm.Devices.Recording;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>Runs the set-up and the workload in one guest, with the recorder in front of the disk.</summary>
/// <remarks>A run with a <c>failure</c> repeats an earlier one. So it shows no output, may end with any status, and is cut as it ends.</remarks>
internal sealed class WorkloadRun(Rig rig, RunningGuest guest, Failure? failure, CancellationToken cancellation)
{
    /// <summary>The most that may follow a stamp.</summary>
    private const int MaxWriteBytes = 128 << 10;

    private const string WorkloadStep = "workload";

    private static readonly TimeSpan LimitWatch = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan LeastPatience = TimeSpan.FromMinutes(1);

    private readonly CallLog _calls = new();
    private readonly Stream? _shownOutput = failure is null ? rig.Options.Workload.Output : null;
    private readonly Stream? _shownErrors = failure is null ? rig.Options.Workload.Error : null;
    private int _exit = int.MaxValue;

    /// <summary>An early commit would be one more request to fail, and not one of the workload's.</summary>
    private bool CommitsEarly => rig.Options.FailEach is null;

    public static async Task<RecordedRun> RecordAsync(Rig rig, Failure? failure, CancellationToken cancellation)
    {
        string folder = rig.NewRecordFolder();
        VirtualMachine machine = await rig.StartGuestAsync(new StartRecord(rig.DiskIndex) { Folder = folder }, cancellation);
        var run = new WorkloadRun(rig, machine.Guest, failure, cancellation);
        int start;
        TimeSpan took;
        try
        {
            (start, took) = await run.RecordAsync(folder);
        }
        finally
        {
            await machine.CutPowerAsync();
        }

        var history = new History(folder, start, rig.Disk.Path, rig.DiskSize, rig.TearBytes, cancellation) { Calls = run._calls, Exit = run._exit };
        return new RecordedRun(folder, history, took);
    }

    /// <returns>The position at which the workload began, and how long it took.</returns>
    private async Task<(int Start, TimeSpan Took)> RecordAsync(string folder)
    {
        PowerCutOptions options = rig.Options;
        if (options.Setup is not null || rig.FileSystem is not null)
        {
            CommandRequest setup = rig.Shell(options.Setup ?? "");
            await StepAsync("set-up", rig.FileSystem is null ? setup : rig.Wrap(setup, "mount", rig.FileSystem), ShowAsync);
        }

        int start = await SettleAsync(commitsEarly: false);
        await guest.Monitor.OrderAsync(Faults(), cancellation);
        if (failure is null)
        {
            string disk = rig.FileSystem ?? $"/dev/{rig.DiskName}";
            rig.Machine.Logger.RecordingWorkload(disk);
        }

        long began = Stopwatch.GetTimestamp();
        using (var printed = new PrintedLog.Writer(folder))
        {
            string depth = CommitsEarly ? "commits" : "calls";
            CommandRequest workload = rig.Wrap(rig.Workload, "stamp", options.FollowsCalls ? depth : "output");
            await StepAsync(WorkloadStep, workload, (output, _) => TakeStampedAsync(output, printed));
            printed.Finish();
        }

        // The guest would write its cache out in time, and the power can go during that too.
        if (failure is null)
        {
            await SettleAsync(CommitsEarly);
        }
        await guest.Monitor.OrderAsync(new CheckRecord(rig.DiskIndex, Ends: true), cancellation);
        return (start, Stopwatch.GetElapsedTime(began));
    }

    private ArmFaults Faults()
    {
        List<DiskFault> faults = [.. rig.Options.Machine.Faults];
        if (failure is not null && rig.Options.FailEach is { } kind)
        {
            faults.Add(new DiskFault(rig.DiskName, kind) { After = failure.Number - 1, Count = 1 });
        }
        return FaultOrders.Of(faults, rig.Machine.Disks);
    }

    private async Task<int> SettleAsync(bool commitsEarly)
    {
        byte[] mark = [];
        var settle = CommandRequest.BuiltIn(commitsEarly ? ["settle", rig.DiskName, "names-first"] : ["settle", rig.DiskName]);
        await StepAsync("writing out of the guest's cache", settle, async (output, _) => mark = await AgentCommand.CollectAsync(output, cancellation));
        return int.TryParse(mark, CultureInfo.InvariantCulture, out int position) && position != Recorder.NoMark
            ? position
            : throw new MiniVmmException($"The guest cannot read /sys/block/{rig.DiskName}/serial. Leave /sys mounted, and the disk with its driver.");
    }

    /// <summary><paramref name="takeOutput"/> gets the command's standard output, and the end of what it has said.</summary>
    private async Task StepAsync(string name, CommandRequest request, Func<Stream, LastLines, Task> takeOutput)
    {
        var said = new LastLines(shownLines: 20);
        using AgentCommand command = guest.Agent.Start(request);
        _ = FeedAsync(command.Input, name == WorkloadStep ? rig.Options.Workload.Input : null);
        bool meetsFailure = name == WorkloadStep && failure is not null;
        TimeSpan? timeout = rig.Options.Timeout ?? (meetsFailure ? LeastPatience + (10 * failure!.UsualTime) : null);
        Task<int> ended = guest.WatchAsync(RunAsync(), cancellation);
        long began = Stopwatch.GetTimestamp();
        for (bool isOver = false; !isOver;)
        {
            isOver = await Task.WhenAny(ended, Task.Delay(LimitWatch, CancellationToken.None)) == ended;
            await guest.Monitor.OrderAsync(new CheckRecord(rig.DiskIndex, Ends: false), cancellation);
            if (!ended.IsCompleted && Stopwatch.GetElapsedTime(began) > timeout)
            {
                string cause = meetsFailure ? $", once the disk had failed {failure}" : "";
                throw new MiniVmmException($"The {name} did not end within {timeout.Value.TotalSeconds:0.###} s{cause}. Mend it, or raise --timeout.");
            }
        }

        if (await ended is not 0 and int status && !meetsFailure)
        {
            string lines = _shownErrors is null && said.ToString() is { Length: > 0 } tail ? $" Its last lines:\n{tail}" : "";
            throw new MiniVmmException($"The {name} failed with status {status}, so nothing was checked. Mend it, or end it with '|| true' if that is expected.{lines}");
        }

        async Task<int> RunAsync()
        {
            Task errors = ShowAsync(command.Error, said);
            await takeOutput(command.Output, said);
            await errors;
            return await command.Exited;
        }
    }

    private async Task FeedAsync(Stream input, Stream? source)
    {
        Task CopyAsync() => source is not null && rig.Input is { } repeated
            ? repeated.CopyToAsync(input, cancellation)
            : (source ?? Stream.Null).CopyToAsync(input, cancellation);

        // The command need not read it all, and a terminal's read may never end.
        await Task.Run(CopyAsync, cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await input.DisposeAsync();
    }

    private async Task ShowAsync(Stream source, LastLines said)
    {
        byte[] chunk = new byte[Frame.MaxPayload];
        for (int count; (count = await source.ReadAsync(chunk, cancellation)) > 0;)
        {
            said.Append(chunk.AsSpan(0, count));
            await PassOnAsync(_shownErrors, chunk.AsMemory(0, count));
        }
    }

    private async Task TakeStampedAsync(Stream stamped, PrintedLog.Writer printed)
    {
        byte[] header = new byte[Unsafe.SizeOf<OutputStamp>()];
        byte[] bytes = new byte[MaxWriteBytes];
        while (await stamped.ReadAtLeastAsync(header, header.Length, throwOnEndOfStream: false, cancellation) == header.Length)
        {
            OutputStamp stamp = MemoryMarshal.Read<OutputStamp>(header);
            if (stamp.Mark < 0 || stamp.Length is < 0 or > MaxWriteBytes)
            {
                // The record's own reason is the better one.
                await guest.Monitor.OrderAsync(new CheckRecord(rig.DiskIndex, Ends: false), cancellation);
                throw new MiniVmmException($"The guest could not place the workload's output among its writes. Leave /dev/{rig.DiskName} with its driver.");
            }

            int count = stamp.Length == 0 ? 0 : await stamped.ReadAtLeastAsync(bytes.AsMemory(0, stamp.Length), stamp.Length, throwOnEndOfStream: false, cancellation);
            switch (stamp.Kind)
            {
                case StampKind.Printed:
                    _calls.AddPrint(stamp.Mark, printed.Length, count);
                    printed.Add(stamp.Mark, bytes.AsSpan(0, count));
                    await PassOnAsync(_shownOutput, bytes.AsMemory(0, count));
                    break;
                case StampKind.Call:
                    _calls.AddCall(stamp.Mark, bytes.AsSpan(0, count));
                    break;
                default:
                    _exit = stamp.Mark;
                    break;
            }
        }
    }

    private async Task PassOnAsync(Stream? destination, ReadOnlyMemory<byte> bytes)
    {
        try
        {
            await (destination?.WriteAsync(bytes, cancellation) ?? ValueTask.CompletedTask);
        }
        catch (IOException)
        {
            // Whoever was watching has left, which the test can do without.
        }
    }
}
