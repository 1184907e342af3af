using System.Diagnostics;
using System.Globalization;
using System.IO.Pipes;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Kit;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Matrix;

/// <summary>Runs one kernel in a process of its own, which confines itself as <c>minivmm run</c> does, and whose failure spares the others.</summary>
internal static class EntryProcess
{
    public const string Subcommand = "matrix-entry";

    /// <summary>A child inherits every pipe that is open for one, so they start in turn.</summary>
    private static readonly SemaphoreSlim Starting = new(1);

    /// <summary>Fills in <paramref name="result"/>. A signal that ends the matrix is passed on, and the run is still waited for.</summary>
    public static async Task RunAsync(KernelResult result, Action<string> notice, EndingSignals signals)
    {
        long start = Stopwatch.GetTimestamp();
        (TetheredProcess child, AnonymousPipeServerStream news, int newsPipe) = await StartAsync();
        using Process process = child.Process;
        using var lines = new StreamReader(news);
        await using CancellationTokenRegistration passing = signals.Token.Register(() =>
        {
            if (!child.Exited.IsCompleted)
            {
                _ = kill(process.Id, signals.ExitStatus == ExitStatus.OfSignal(SIGINT) ? SIGINT : SIGTERM);
            }
        });

        await Task.WhenAll(
            SendAsync(new EntryOrder(result.Name, newsPipe, ProcessStrings.Arguments, ProcessStrings.Environment), process.StandardInput.BaseStream),
            result.Output.FillAsync(process.StandardOutput.BaseStream),
            result.Error.FillAsync(process.StandardError.BaseStream),
            ReadNewsAsync(lines, result, notice));
        result.Status = await child.Exited;
        result.WasStopped = signals.Token.IsCancellationRequested;
        result.Time = Stopwatch.GetElapsedTime(start);
    }

    private static async Task<(TetheredProcess Child, AnonymousPipeServerStream News, int NewsPipe)> StartAsync()
    {
        await Starting.WaitAsync();
        try
        {
            var news = new AnonymousPipeServerStream(PipeDirection.In, HandleInheritability.Inheritable);
            int newsPipe = int.Parse(news.GetClientHandleAsString(), CultureInfo.InvariantCulture);
            TetheredProcess child = await TetheredProcess.StartAsync("TERM", [Environment.ProcessPath!, Subcommand], stopsItself: true);
            news.DisposeLocalCopyOfClientHandle();
            return (child, news, newsPipe);
        }
        finally
        {
            Starting.Release();
        }
    }

    private static async Task SendAsync(EntryOrder order, Stream input)
    {
        try
        {
            await using (input)
            {
                await input.WriteAsync(order.Encode());
            }
        }
        catch (IOException)
        {
            // It has died already, and its status says how.
        }
    }

    private static async Task ReadNewsAsync(StreamReader lines, KernelResult result, Action<string> notice)
    {
        while (await lines.ReadLineAsync() is [char kind, .. string text])
        {
            switch ((News)kind)
            {
                case News.Release:
                    result.Release = text;
                    break;
                case News.DiskModes:
                    result.DiskModes = text;
                    break;
                case News.CommandStatus:
                    result.CommandStatus = int.Parse(text, CultureInfo.InvariantCulture);
                    break;
                case News.Headline:
                    result.Headline = text;
                    break;
                default:
                    notice(text);
                    break;
            }
        }
    }
}
