using System.ComponentModel;
using System.Diagnostics;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kit;

/// <summary>
/// A child that cannot outlive this process, that the terminal's signals do not reach, and that is suspended with this
/// process.
/// </summary>
internal sealed record TetheredProcess(Process Process, Task<int> Exited)
{
    /// <summary>
    /// Starts it with all three streams redirected. It gets <paramref name="deathSignal"/> when this process dies.
    /// </summary>
    /// <remarks>One that <paramref name="stopsItself"/> is suspended by SIGTSTP, so that it can stop its own children first.</remarks>
    public static Task<TetheredProcess> StartAsync(string deathSignal, IEnumerable<string> command, bool stopsItself = false)
    {
        var start = new ProcessStartInfo("setsid", ["setpriv", "--pdeathsig", deathSignal, .. command])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        var started = new TaskCompletionSource<TetheredProcess>(TaskCreationOptions.RunContinuationsAsynchronously);

        // Linux sends the signal when the parent *thread* ends, so this one stays as long as the child does.
        new Thread(() => Parent(start, stopsItself, started)) { IsBackground = true, Name = "tether" }.Start();
        return started.Task;
    }

    private static void Parent(ProcessStartInfo start, bool stopsItself, TaskCompletionSource<TetheredProcess> started)
    {
        try
        {
            Process process = Process.Start(start)!;
            using Suspension suspension = Suspension.JoinGroup(process.Id, stopsItself ? SIGTSTP : SIGSTOP);
            var exited = new TaskCompletionSource<int>(TaskCreationOptions.RunContinuationsAsynchronously);
            started.SetResult(new TetheredProcess(process, exited.Task));
            process.WaitForExit();
            exited.SetResult(process.ExitCode);
        }
        catch (Win32Exception error)
        {
            started.SetException(new MiniVmmException($"{error.Message}. Check that util-linux is installed."));
        }
    }
}
