using System.Diagnostics;
using System.Net.Sockets;
using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;

namespace MiniVmm.Cli.Doctor;

/// <summary><c>minivmm doctor --try</c>: proves a host by running guests. Its whole output is a report to paste into a bug.</summary>
internal static class HostTrial
{
    private static readonly TimeSpan StepPatience = TimeSpan.FromMinutes(5);

    public static async Task<int> RunAsync()
    {
        using var signals = new EndingSignals();
        string folder = PrivateFolder.Make("trial");
        try
        {
            // Building the kit may take any time, and says so on standard error.
            await new GuestKit(StandardErrorLogger.Instance).PrepareAsync(kernel: null, modules: null, true, signals.Token);
            Print($"{await HostReport.DescribeAsync()}\n");

            List<string> failed = [];
            foreach ((string name, Func<CancellationToken, Task<string>> step) in new TrialSteps(folder).All)
            {
                if (!await TryAsync(name, step, signals.Token))
                {
                    failed.Add(name);
                }
            }

            Print(failed.Count == 0 ? "\nEvery step passed." : $"\nFailed: {string.Join(", ", failed)}. Paste all of this into a bug report.");
            return failed.Count == 0 ? ExitStatus.Success : ExitStatus.Refused;
        }
        catch (OperationCanceledException) when (signals.Token.IsCancellationRequested)
        {
            return signals.ExitStatus;
        }
        finally
        {
            Directory.Delete(folder, recursive: true);
        }
    }

    private static async Task<bool> TryAsync(string name, Func<CancellationToken, Task<string>> step, CancellationToken cancellation)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        deadline.CancelAfter(StepPatience);
        var clock = Stopwatch.StartNew();
        string outcome;
        bool hasPassed = false;
        try
        {
            outcome = await step(deadline.Token);
            hasPassed = true;
        }
        catch (OperationCanceledException) when (!cancellation.IsCancellationRequested)
        {
            outcome = $"It did not end within {StepPatience.TotalMinutes} minutes.";
        }
        catch (Exception error) when (error is MiniVmmException or IOException or UnauthorizedAccessException or SocketException)
        {
            outcome = HostReport.WithoutPaths(error.Message);
        }

        Print($"{(hasPassed ? "ok" : "FAIL"),-5} {name,-14} {clock.Elapsed.TotalSeconds,5:0.0} s  {outcome}");
        return hasPassed;
    }

    private static void Print(string line) => ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"{line}\n"));
}
