using System.Diagnostics;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Confinement;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.Machines;
using MiniVmm.Sharing;
using MiniVmm.States;
using MiniVmm.Warnings;

namespace MiniVmm.Cli.Run;

/// <summary>One <c>minivmm run</c> from start to end: boot, copy in, run, copy out, power off, report.</summary>
internal sealed class GuestRun(RunRequest request, RunningGuest guest, EndingSignals signals, Deadline deadline, RunListing listing)
{
    /// <summary>How long a guest that is being stopped gets to hand over its results and write out its disks.</summary>
    private static readonly TimeSpan SalvagePatience = TimeSpan.FromSeconds(8);

    private static readonly StandardErrorLogger Log = StandardErrorLogger.Instance;

    private CommandStats? _commandStats;
    private (KernelWatch Kernel, Findings Findings)? _watch;

    public static async Task<int> RunAsync(RunRequest request)
    {
        using var signals = new EndingSignals();
        request.Holder?.Begin(signals);
        using var listing = new RunListing(request, signals);
        try
        {
            return listing.End(await LaunchAsync(request, signals, listing));
        }
        catch (FalseStartException falseStart)
        {
            request.Options.Logger.StartedFalsely(falseStart.Message);
            RunRequest cold = request with { Options = request.Options with { Boot = BootMode.Cold } };
            return listing.End(await LaunchAsync(cold, signals, listing));
        }
    }

    private static async Task<int> LaunchAsync(RunRequest request, EndingSignals signals, RunListing listing)
    {
        using var launch = new Launch(request.Options);
        _ = launch.Network?.Failed.ContinueWith(_ => signals.End(ExitStatus.Refused), TaskScheduler.Default);
        try
        {
            await launch.GatherBootFilesAsync(signals.Token);

            // The clock starts here: a kit build that the timeout always cut short would never be done.
            using var deadline = new Deadline(request.Timeout, signals);
            await using RunningGuest guest = await launch.StartAsync(signals.Token);
            deadline.Explain = () => HangReport.OfAsync(guest);
            using var console = new ConsoleOutput(request, signals);
            guest.ReadConsole(console.Receive);
            if (request.CopiesIn.Count == 0 && !guest.MayStartFalsely)
            {
                Sandbox.Enter(launch.ExtraSystemCalls);
            }

            var run = new GuestRun(request, guest, signals, deadline, listing);
            int status = run.WithKernelReports(await run.ToItsEndAsync());
            return await run.ReportAsync(status);
        }
        catch (OperationCanceledException) when (signals.Token.IsCancellationRequested)
        {
            return Interrupted(request, signals, lastWords: "");
        }
    }

    private static int Interrupted(RunRequest request, EndingSignals signals, string lastWords)
    {
        if (signals.ExitStatus == ExitStatus.TimedOut)
        {
            Log.TimedOut(request.Timeout!.Value.TotalSeconds, lastWords);
        }

        return signals.ExitStatus;
    }

    /// <summary>A failure of our own does not hide that of the command or the guest.</summary>
    private static int WithFailure(int status, Exception failure)
    {
        Log.Failed(failure.Message);
        return status == ExitStatus.Success ? ExitStatus.Refused : status;
    }

    private static int WithStep(int status, Action step)
    {
        try
        {
            step();
            return status;
        }
        catch (Exception failure) when (failure is MiniVmmException or IOException)
        {
            return WithFailure(status, failure);
        }
    }

    private async Task<int> ToItsEndAsync()
    {
        try
        {
            if (request.Holder is not null)
            {
                return await HoldAsync();
            }

            return request.IsOnConsole ? await AttendConsoleAsync() : await RunCommandAsync();
        }
        catch (OperationCanceledException) when (signals.Token.IsCancellationRequested)
        {
            // What the kernel said before may be why the command hung.
            WithKernelReports(signals.ExitStatus);
            string lastWords = request.IsOnConsole || request.Verbose ? "" : guest.LastWords;
            int status = Interrupted(request, signals, HangReport.Join(deadline.Explanation, lastWords));
            await SalvageAsync(status);
            return status;
        }
        catch (MiniVmmException failure) when (failure is not FalseStartException)
        {
            int status = WithKernelReports(failure is GuestEndedException ? ExitStatus.GuestEnded : ExitStatus.Refused);
            Log.Failed(failure.Message);
            return status;
        }
    }

    private async Task<int> RunCommandAsync()
    {
        await PrepareGuestAsync();
        using Suspension? clock = KeepClockUp();
        await guest.WatchAsync(request.Observer?.CommandStartingAsync(guest, signals.Token) ?? Task.CompletedTask, signals.Token);
        MachineStats? before = request.WantsStats ? await guest.Monitor.ReadStatsAsync(signals.Token) : null;
        long start = Stopwatch.GetTimestamp();
        int status = await guest.WatchAsync(Task.Run(() => ForegroundCommand.RunAsync(guest.Agent, request.Command, signals)), CancellationToken.None);
        await deadline.ThrowIfPassedAsync();
        request.Observer?.CommandEnded(status);
        if (before is not null)
        {
            _commandStats = CommandStats.Between(before, await guest.Monitor.ReadStatsAsync(signals.Token), Stopwatch.GetElapsedTime(start));
        }

        return await FinishAsync(await AskKernelAsync(status), signals.Token);
    }

    /// <summary>In place of a command: waits for <c>stop</c>, or for the guest to end by itself.</summary>
    private async Task<int> HoldAsync()
    {
        await PrepareGuestAsync();
        Task ending = guest.WaitForOrderlyEndAsync(signals.Token);
        await Task.WhenAny(ending, listing.StopAsked);
        signals.Token.ThrowIfCancellationRequested();
        if (guest.CutSeed is not null)
        {
            return ExitStatus.Success;
        }

        await guest.TryResumeAsync();
        bool responds = await guest.RespondsAsync(SalvagePatience);
        if (guest.Monitor.Ended.IsCompleted)
        {
            await ending;
            return WithNothingCopiedOut();
        }

        int status = responds ? await CopyOutAsync(await AskKernelAsync(ExitStatus.Success), signals.Token) : WithNothingCopiedOut();
        MiniVmmException? loss = await guest.ShutDownAsync().WaitAsync(signals.Token);
        if (guest.Monitor.Ended.IsCompleted)
        {
            // It throws if the guest crashed on its way down.
            await ending;
        }

        return loss is null ? status : WithFailure(status, loss);
    }

    private int WithNothingCopiedOut()
    {
        if (request.CopiesOut.Count == 0)
        {
            return ExitStatus.Success;
        }

        Log.NothingCopiedOut();
        return ExitStatus.GuestEnded;
    }

    private async Task<int> AttendConsoleAsync()
    {
        if (Keyboard.IsPresent)
        {
            Log.ConsoleConnected(EscapeFilter.Keys);
        }

        int? shellStatus = null;
        using (Keyboard? keyboard = Keyboard.IsPresent ? new Keyboard(signals) : null)
        {
            // A background job leaves its terminal alone.
            Stream input = keyboard?.Keys ?? (ProcessStream.Input.Terminal.Exists ? Stream.Null : ProcessStream.Input);
            if (request.Options.HasAgent)
            {
                shellStatus = await RunShellAsync(input);
            }
            else
            {
                await PrepareGuestAsync();
                _ = input.CopyToAsync(guest.Console);
            }

            if (shellStatus is null)
            {
                await guest.WaitForOrderlyEndAsync(signals.Token);
            }
        }

        if (shellStatus is null && request.CopiesOut.Count > 0)
        {
            Log.NothingCopiedOut();
        }

        return shellStatus is { } status ? await FinishAsync(await AskKernelAsync(status), signals.Token) : ExitStatus.Success;
    }

    /// <returns>Null if the guest ended before its shell did.</returns>
    private async Task<int?> RunShellAsync(Stream input)
    {
        await PrepareGuestAsync();
        using Suspension? clock = KeepClockUp();
        try
        {
            Task<int> exited = ForegroundCommand.RunOnConsoleAsync(guest.Agent, request.Command, signals.Token);
            _ = input.CopyToAsync(guest.Console);
            return await exited;
        }
        catch (AgentGoneException)
        {
            return null;
        }
    }

    private async Task PrepareGuestAsync()
    {
        // A confined process could not boot another guest after a false start.
        await guest.WakeAsync(signals.Token);
        if (request.CopiesIn.Count == 0 && guest.MayStartFalsely)
        {
            Sandbox.Enter(guest.Launch.ExtraSystemCalls);
        }

        await guest.SetUpAsync(request.CopiesIn.Select(copy => new Transfer(copy.Host, copy.Guest)), signals.Token);

        // Copying in runs ldd, which the sandbox would refuse.
        if (request.CopiesIn.Count > 0)
        {
            Sandbox.Enter(guest.Launch.ExtraSystemCalls);
        }

        if (guest.Kernel is { } kernel)
        {
            _watch = (kernel, kernel.Begin());
        }

        // The only command that start can have is an image's entry point. An init or a checkpoint takes its place.
        if (request is { Holder: not null, Command.Arguments.Count: > 0, Options: { Init: null, CheckpointFolder: null } })
        {
            Task starting = SetUpStep.RunAsync(guest.Agent, "start the image's entry point", request.Command with { Detached = true }, signals.Token);
            await guest.WatchAsync(starting, signals.Token);
        }

        StartupMemory.Release();
        listing.Admit(guest);
    }

    private Suspension? KeepClockUp() => guest.Launch.Venue.Again == LabUse.Always ? EmulatedClock.KeepUp(guest.Agent) : null;

    private async Task<int> AskKernelAsync(int status)
    {
        await guest.WatchAsync(_watch?.Kernel.CatchUpAsync(signals.Token) ?? Task.CompletedTask, signals.Token);
        return WithKernelReports(status);
    }

    /// <summary>Ends the watch, and shows what it found. A report does not hide another failure.</summary>
    private int WithKernelReports(int status)
    {
        IReadOnlyList<KernelReport> reports = _watch is var (kernel, findings) ? kernel.End(findings) : [];
        _watch = null;
        if (reports.Count == 0)
        {
            return status;
        }

        foreach (KernelReport report in reports)
        {
            Log.Failed(report.Quoted);
        }

        request.Observer?.KernelReported(reports);
        return status == ExitStatus.Success ? ExitStatus.KernelWarned : status;
    }

    private async Task<int> FinishAsync(int status, CancellationToken cancellation)
    {
        status = await CopyOutAsync(status, cancellation);
        await guest.PowerOffAsync(cancellation);
        return status;
    }

    private async Task<int> CopyOutAsync(int status, CancellationToken cancellation)
    {
        foreach (Copy copy in request.CopiesOut)
        {
            try
            {
                Task copying = guest.Files.CopyOutAsync(copy.Guest, copy.Host, copy.IsNamedByUser, cancellation);
                await guest.WatchAsync(copying, cancellation);
            }
            catch (MiniVmmException failure) when (failure is not GuestEndedException)
            {
                status = WithFailure(status, failure);
            }
        }

        return status;
    }

    private async Task SalvageAsync(int status)
    {
        bool hasResults = request.CopiesOut.Count > 0;
        if (!hasResults && guest.KeptPlaces.Length == 0)
        {
            return;
        }

        await guest.TryResumeAsync();
        if (await guest.RespondsAsync())
        {
            using var patience = new CancellationTokenSource(SalvagePatience);
            if ((await Task.WhenAny(FinishAsync(status, patience.Token))).IsCompletedSuccessfully)
            {
                return;
            }
        }
        else if (hasResults)
        {
            Log.NothingCopiedOut();
        }

        listing.Loss = guest.DescribeUnplugging("It did not answer in time.");
        if (listing.Loss is { } loss && request.Holder is not null)
        {
            Log.Failed(loss.Message);
        }
    }

    /// <summary>The counters are written last, since they hold the status.</summary>
    private async Task<int> ReportAsync(int status)
    {
        MachineStats? machine = null;
        if (request.WantsStats)
        {
            status = await WithStepAsync(status, async () => machine = await guest.Monitor.ReadStatsAsync(CancellationToken.None));
        }

        if (request.TraceFile is { } trace)
        {
            status = await WithStepAsync(status, () => WriteTraceAsync(trace));
        }

        await guest.DisposeAsync();
        listing.Loss = guest.FindLoss() ?? listing.Loss;
        status = WithStep(status, guest.RequireNoLoss);
        if (machine is null)
        {
            return status;
        }

        var stats = new RunStats(request.Options.Io, guest.Launch.Venue.Quirks.IsEmulated, status, machine, _commandStats);
        return WithStep(status, () => stats.Write(request.StatsFile, request.PrintsStats));
    }

    private async Task WriteTraceAsync(OutputFile trace)
    {
        await using ResultFile file = trace.Create();
        await guest.Monitor.WriteTraceAsync(file, CancellationToken.None);
        file.Commit();
    }

    private async Task<int> WithStepAsync(int status, Func<Task> askMonitor)
    {
        try
        {
            await askMonitor();
            return status;
        }
        catch (Exception failure) when (failure is MiniVmmException or IOException)
        {
            // A lab that died has been reported once, and took the counters with it.
            bool isReported = status != ExitStatus.Success && guest.Monitor.Ended is { IsCompleted: true, Result.Cause: EndCause.HostError };
            return isReported ? status : WithFailure(status, failure);
        }
    }
}
