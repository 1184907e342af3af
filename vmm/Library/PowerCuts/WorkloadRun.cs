using System.Buffers.Binary;
using System.Diagnostics;
using System.Globalization;
using MiniVmm.Agent;
using MiniVmm.Devices.Recording;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>Runs the set-up and the workload in one guest, with the recorder in front of the disk.</summary>
internal sealed class WorkloadRun(Rig rig, RunningGuest guest, CancellationToken cancellation)
{
    /// <summary>The size of <c>struct output_stamp</c>, and the most that may follow one.</summary>
    public const int StampBytes = 8, MaxWriteBytes = 128 << 10;

    private static readonly TimeSpan LimitWatch = TimeSpan.FromSeconds(1);

    /// <returns>The position at which the workload began, and how long it took.</returns>
    public static async Task<(int Start, TimeSpan Took)> RecordAsync(Rig rig, CancellationToken cancellation)
    {
        VirtualMachine machine = await rig.StartGuestAsync(new StartRecord(rig.DiskIndex), cancellation);
        try
        {
            return await new WorkloadRun(rig, machine.Guest, cancellation).RecordAsync();
        }
        finally
        {
            await machine.CutPowerAsync();
        }
    }

    private async Task<(int Start, TimeSpan Took)> RecordAsync()
    {
        GuestCommand streams = rig.Options.Workload;
        if (rig.Options.Setup is { } setup)
        {
            await StepAsync("set-up", rig.Shell(setup), input: null, ShowAsync);
        }

        int start = await SettleAsync();
        await guest.Monitor.OrderAsync(rig.Faults, cancellation);
        rig.Machine.Logger.RecordingWorkload(rig.DiskName);
        long began = Stopwatch.GetTimestamp();
        using (var printed = new PrintedLog.Writer(rig.Folder))
        {
            await StepAsync("workload", rig.Workload.Under("stamp", rig.DiskName), streams.Input, (output, _) => TakePrintedAsync(output, printed, streams.Output));
            printed.Finish();
        }

        // The guest would write its cache out in time, and the power can go during that too.
        await SettleAsync();
        await guest.Monitor.OrderAsync(new CheckRecord(rig.DiskIndex, Ends: true), cancellation);
        return (start, Stopwatch.GetElapsedTime(began));
    }

    private async Task<int> SettleAsync()
    {
        byte[] mark = [];
        await StepAsync("writing out of the guest's cache", CommandRequest.BuiltIn("settle", rig.DiskName), input: null,
            async (output, _) => mark = await AgentCommand.CollectAsync(output, cancellation));
        return int.TryParse(mark, CultureInfo.InvariantCulture, out int position) && position != Recorder.NoMark
            ? position
            : throw new MiniVmmException($"The guest cannot read /sys/block/{rig.DiskName}/serial. Leave /sys mounted, and the disk with its driver.");
    }

    /// <summary><paramref name="takeOutput"/> gets the command's standard output, and the end of what it has said.</summary>
    private async Task StepAsync(string name, CommandRequest request, Stream? input, Func<Stream, LastLines, Task> takeOutput)
    {
        var said = new LastLines(shownLines: 20);
        using AgentCommand command = guest.Agent.Start(request);
        _ = FeedAsync(input, command.Input);
        Task<int> ended = guest.WatchAsync(RunAsync(), cancellation);
        long began = Stopwatch.GetTimestamp();
        for (bool isOver = false; !isOver;)
        {
            isOver = await Task.WhenAny(ended, Task.Delay(LimitWatch, CancellationToken.None)) == ended;
            await guest.Monitor.OrderAsync(new CheckRecord(rig.DiskIndex, Ends: false), cancellation);
            if (!ended.IsCompleted && Stopwatch.GetElapsedTime(began) > rig.Options.Timeout)
            {
                throw new MiniVmmException($"The {name} did not end within {rig.Options.Timeout.Value.TotalSeconds} s. Mend it, or raise --timeout.");
            }
        }

        if (await ended is not 0 and int status)
        {
            string lines = rig.Options.Workload.Error is null && said.ToString() is { Length: > 0 } tail ? $" Its last lines:\n{tail}" : "";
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

    private async Task FeedAsync(Stream? source, Stream input)
    {
        // The command need not read it all, and a terminal's read may never end.
        await Task.Run(() => (source ?? Stream.Null).CopyToAsync(input, cancellation), cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await input.DisposeAsync();
    }

    private async Task ShowAsync(Stream source, LastLines said)
    {
        byte[] chunk = new byte[Frame.MaxPayload];
        for (int count; (count = await source.ReadAsync(chunk, cancellation)) > 0;)
        {
            said.Append(chunk.AsSpan(0, count));
            await PassOnAsync(rig.Options.Workload.Error, chunk.AsMemory(0, count));
        }
    }

    private async Task TakePrintedAsync(Stream stamped, PrintedLog.Writer printed, Stream? echo)
    {
        byte[] stamp = new byte[StampBytes], bytes = new byte[MaxWriteBytes];
        while (await stamped.ReadAtLeastAsync(stamp, StampBytes, throwOnEndOfStream: false, cancellation) == StampBytes)
        {
            int mark = BinaryPrimitives.ReadInt32LittleEndian(stamp), length = BinaryPrimitives.ReadInt32LittleEndian(stamp.AsSpan(sizeof(int)));
            if (mark < 0 || length is < 0 or > MaxWriteBytes)
            {
                throw new MiniVmmException($"The guest could not place the workload's output among its writes. Leave /dev/{rig.DiskName} with its driver.");
            }

            int count = await stamped.ReadAtLeastAsync(bytes.AsMemory(0, length), length, throwOnEndOfStream: false, cancellation);
            printed.Add(mark, bytes.AsSpan(0, count));
            await PassOnAsync(echo, bytes.AsMemory(0, count));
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
