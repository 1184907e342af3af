using System.Globalization;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Text;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Matrix;

/// <summary>One <c>minivmm matrix</c> from start to end: run each kernel, show its output when it ends, then the table and the report.</summary>
internal sealed partial class MatrixRun(MatrixRequest request, EndingSignals signals)
{
    private const int SomeFailed = 1;

    /// <summary>Often enough that no CI service takes the job for dead.</summary>
    private static readonly TimeSpan Heartbeat = TimeSpan.FromSeconds(30);

    private static readonly StandardErrorLogger Log = StandardErrorLogger.Instance;

    private readonly List<KernelResult> _results = [];

    /// <summary>Held while anything is printed, so that nothing lands inside a kernel's output.</summary>
    private readonly Lock _screen = new();
    private readonly List<string> _running = [];
    private int _ended;
    private bool _hasLostOutput;

    public async Task<int> RunAsync()
    {
        DateTime start = DateTime.UtcNow;
        try
        {
            OpenSpools();
            Announce();
            await using (new Timer(_ => ShowRunning(), null, Heartbeat, Heartbeat))
            {
                await Parallel.ForEachAsync(_results, new ParallelOptions { MaxDegreeOfParallelism = request.AtOnce }, (result, _) => TryAsync(result));
            }

            // Ahead of the report, which may fail, and with no fault of its own that could keep that from being written.
            Print(() => ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"\n{PrintableText.Of(Table().ToText())}")));
            if (request.JUnitFile is { } report)
            {
                await using ResultFile file = report.Create();
                JUnitReport.Write(file, request.CommandText, start, DateTime.UtcNow - start, _results);
                file.Commit();
            }

            return signals.Token.IsCancellationRequested ? signals.ExitStatus
                : _hasLostOutput || _results.Exists(result => result.Verdict == Verdict.Error) ? ExitStatus.Refused
                : _results.TrueForAll(result => result.Verdict == Verdict.Passed) ? ExitStatus.Success : SomeFailed;
        }
        finally
        {
            _results.ForEach(result => result.Dispose());
        }
    }

    private static void WriteBlock(ProcessStream sink, string heading, Spool spool)
    {
        if (spool.Length > 0)
        {
            sink.Write(Encoding.UTF8.GetBytes($"==> {heading} <==\n"));
            spool.WriteTo(sink);
        }
    }

    private void OpenSpools()
    {
        if (request.OutputFolder is { } folder)
        {
            Directory.CreateDirectory(folder);
        }

        _results.AddRange(request.Kernels.Names.Select(name =>
            new KernelResult(name, new Spool(request.StreamFile(name, "stdout")), new Spool(request.StreamFile(name, "stderr")))));
    }

    private void Announce()
    {
        foreach (DiskSpec disk in request.Shared.Options.Disks.Where(KernelMatrix.WouldChange))
        {
            LogSnapshot(Log, disk.Name);
        }

        if (request is { WritableShare: { } share, Kernels.Names.Count: > 1 })
        {
            LogSharedFolder(Log, share.HostPath, request.Jobs is null ? ", so they run one at a time" : "", MatrixRequest.NameVariable);
        }
    }

    private async ValueTask TryAsync(KernelResult result)
    {
        if (signals.Token.IsCancellationRequested)
        {
            return;
        }

        Print(() =>
        {
            _running.Add(result.Name);
            LogNotice(Log, result.Name, "started");
        });
        await EntryProcess.RunAsync(result, notice => Print(() => LogNotice(Log, result.Name, notice)), signals);
        Print(() =>
        {
            _running.Remove(result.Name);
            string verdict = result.VerdictName;
            LogEnded(Log, result.Name, verdict, result.Time.TotalSeconds, ++_ended, _results.Count);
            WriteBlock(ProcessStream.Output, result.Name, result.Output);
            WriteBlock(ProcessStream.Error, $"{result.Name}, standard error", result.Error);
        });
    }

    private void ShowRunning() => Print(() =>
    {
        string names = string.Join(", ", _running);
        LogRunning(Log, names, _ended, _results.Count);
    });

    private void Print(Action write)
    {
        lock (_screen)
        {
            try
            {
                write();
            }
            catch (IOException)
            {
                signals.End(ExitStatus.OfSignal(SIGPIPE));
            }
            catch (MiniVmmException failure)
            {
                _hasLostOutput = true;
                Log.Failed(failure.Message);
            }
        }
    }

    private Table Table()
    {
        bool hasDisks = request.Shared.Options.Disks.Count > 0;
        return new Table(
            ["Kernel", "Release", .. hasDisks ? ["Disks"] : Array.Empty<string>(), "Result", "Status", "Seconds"],
            [.. _results.Select(result => (string[])
            [
                result.Name,
                result.Release ?? "",
                .. hasDisks ? [result.DiskModes] : Array.Empty<string>(),
                result.VerdictName,
                result.Status?.ToString(CultureInfo.InvariantCulture) ?? "",
                result.Time.TotalSeconds.ToString("F1", CultureInfo.InvariantCulture),
            ])],
            LabelColumns: hasDisks ? 4 : 3);
    }

    [LoggerMessage(LogLevel.Information, "each kernel gets its own snapshot of '{Disk}', whose writes are thrown away")]
    private static partial void LogSnapshot(ILogger logger, string disk);

    [LoggerMessage(LogLevel.Information, "all kernels write to the shared folder '{Folder}'{Order}. To keep results there apart, put ${Variable} in their names")]
    private static partial void LogSharedFolder(ILogger logger, string folder, string order, string variable);

    [LoggerMessage(LogLevel.Information, "{Kernel}: {Notice}")]
    private static partial void LogNotice(ILogger logger, string kernel, string notice);

    [LoggerMessage(LogLevel.Information, "{Kernel}: {Verdict} after {Seconds:F1} s ({Ended} of {Count} done)")]
    private static partial void LogEnded(ILogger logger, string kernel, string verdict, double seconds, int ended, int count);

    [LoggerMessage(LogLevel.Information, "still running: {Kernels} ({Ended} of {Count} done)")]
    private static partial void LogRunning(ILogger logger, string kernels, int ended, int count);
}
