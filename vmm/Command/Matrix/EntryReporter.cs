using System.Globalization;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.Warnings;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Matrix;

/// <summary>The first letter of each line that the run of one kernel sends to its matrix.</summary>
internal enum News
{
    Notice = 'n',

    /// <summary>The command is about to start, on the kernel of this release.</summary>
    Release = 'r',
    DiskModes = 'd',
    CommandStatus = 's',

    /// <summary>That of the kernel's first report.</summary>
    Headline = 'h',
}

/// <summary>Tells the matrix how one kernel's run goes, on a pipe that the guest's output cannot reach.</summary>
internal sealed class EntryReporter(Descriptor pipe) : IRunObserver, ILogger
{
    private const int MaxReleaseLength = 64;

    public static async Task<int> RunAsync(RunRequest request, int newsPipe)
    {
        // The matrix reads to the pipe's end, which a child of ours must not hold up.
        _ = fcntl(newsPipe, F_SETFD, FD_CLOEXEC);
        using var pipe = new Descriptor(newsPipe);
        var reporter = new EntryReporter(pipe);
        return await GuestRun.RunAsync(request with { Options = request.Options with { Logger = reporter }, Observer = reporter });
    }

    public async Task CommandStartingAsync(RunningGuest guest, CancellationToken cancellation)
    {
        using AgentCommand uname = guest.Agent.Start(CommandRequest.KitScript("read -r release </proc/sys/kernel/osrelease; echo $release"));
        byte[] release = (await uname.CaptureAsync(cancellation)).Output;
        Send(News.DiskModes, string.Join(", ", (await guest.Monitor.ReadStatsAsync(cancellation)).Disks.Select(disk => disk.Mode).Distinct()));
        Send(News.Release, GuestText.OneLine(release.AsSpan(0, Math.Min(release.Length, MaxReleaseLength))));
    }

    public void CommandEnded(int status) => Send(News.CommandStatus, status.ToString(CultureInfo.InvariantCulture));

    public void KernelReported(IReadOnlyList<KernelReport> reports) => Send(News.Headline, reports[0].Headline);

    public bool IsEnabled(LogLevel logLevel) => StandardErrorLogger.Instance.IsEnabled(logLevel);

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    /// <summary>Notices are progress, as of a download, so the matrix shows them at once. The rest stays with this kernel's output.</summary>
    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        if (logLevel is LogLevel.Information or LogLevel.Warning)
        {
            Send(News.Notice, $"{(logLevel == LogLevel.Warning ? "warning: " : "")}{formatter(state, exception)}");
        }
        else
        {
            StandardErrorLogger.Instance.Log(logLevel, eventId, state, exception, formatter);
        }
    }

    // A pipe takes a line this short in one piece. If the matrix has gone, its signal is on the way.
    private void Send(News kind, string text) => pipe.Write(Encoding.UTF8.GetBytes($"{(char)kind}{GuestText.OneLine(text)}\n"));
}
