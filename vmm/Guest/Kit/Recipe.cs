using System.Diagnostics;
using Microsoft.Extensions.Logging;
using MiniVmm.Text;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>Runs one of the embedded scripts. What it prints on standard output is progress, and the rest explains a failure.</summary>
internal static partial class Recipe
{
    private const int ExplainingLines = 15;

    /// <summary>The sources are unpacked into <paramref name="workFolder"/>, which the caller removes.</summary>
    public static async Task RunAsync(string script, IEnumerable<string> arguments, string workFolder, ILogger log, CancellationToken cancellation)
    {
        KitSources.ExtractTo(workFolder);

        // timeout(1) is here only to pass the signal on to all that the script has started.
        (Process process, Task<int> exited) = await TetheredProcess.StartAsync("TERM", ["timeout", "0", "bash", Path.Join(workFolder, "images", script), .. arguments])
            .ConfigureAwait(false);
        using (process)
        {
            using CancellationTokenRegistration cancelling = cancellation.Register(() => Syscall.kill(process.Id, Signum.SIGTERM));
            process.StandardInput.Close();
            Task<string> explanation = LastLines.ReadAsync(process.StandardError.BaseStream, ExplainingLines);
            while (await process.StandardOutput.ReadLineAsync(CancellationToken.None).ConfigureAwait(false) is { } line)
            {
                LogProgress(log, line);
            }

            if (await exited.ConfigureAwait(false) != 0)
            {
                cancellation.ThrowIfCancellationRequested();
                throw new MiniVmmException($"The guest kit's recipe {script} failed:\n{await explanation.ConfigureAwait(false)}");
            }
        }
    }

    [LoggerMessage(LogLevel.Information, "{Step}")]
    private static partial void LogProgress(ILogger logger, string step);
}
