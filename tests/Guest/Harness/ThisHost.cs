using System.Diagnostics;
using System.Text;

namespace MiniVmm.GuestTests.Harness;

/// <summary>Runs commands on the machine that runs the tests, whether or not it has KVM.</summary>
internal static class ThisHost
{
    /// <summary>Only there to end a hang: generous enough for an emulator on a busy machine.</summary>
    public static readonly TimeSpan DefaultTimeout = TimeSpan.FromMinutes(5);

    public static Outcome Minivmm(params string[] arguments) => Execute([Repository.Executable, .. arguments]);

    /// <summary>Runs a script under <c>sh -e</c>, in the scratch folder, with <c>minivmm</c> on its path.</summary>
    public static Outcome Shell(string script, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null) =>
        Execute(["/bin/sh", "-ec", script], scratch, input, timeout);

    public static Outcome Execute(string[] command, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null)
    {
        // Tests run under nohup, or in the background, would hand these signals down as ignored.
        using Process process = Process.Start(new ProcessStartInfo("env", ["--default-signal=HUP,INT,QUIT", .. command])
        {
            WorkingDirectory = scratch?.Path ?? Repository.Root,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            Environment = { ["PATH"] = Repository.SearchPath },
        })!;

        return Collect(timeout, () => process.Kill(entireProcessTree: true), async (output, error) =>
        {
            await Task.WhenAll(
                FeedAsync(process.StandardInput.BaseStream, input ?? []),
                process.StandardOutput.BaseStream.CopyToAsync(output),
                process.StandardError.BaseStream.CopyToAsync(error),
                process.WaitForExitAsync());
            return process.ExitCode;
        });
    }

    /// <summary>Waits for a command that writes to the two streams given. If it hangs, abandons it and fails the test.</summary>
    public static Outcome Collect(TimeSpan? timeout, Action abandon, Func<Stream, Stream, Task<int>> run)
    {
        using MemoryStream output = new(), error = new();
        Task<int> running = Task.Run(() => run(output, error));
        bool ended = Task.WaitAny([running], timeout ?? DefaultTimeout) == 0;
        var outcome = new Outcome(ended ? running.GetAwaiter().GetResult() : -1, output.ToArray(), Encoding.UTF8.GetString(error.ToArray()));
        if (!ended)
        {
            abandon();
            Assert.Fail($"The command did not end within {timeout ?? DefaultTimeout}: {outcome}");
        }

        return outcome;
    }

    private static async Task FeedAsync(Stream standardInput, byte[] input)
    {
        try
        {
            await using (standardInput)
            {
                await standardInput.WriteAsync(input);
            }
        }
        catch (IOException)
        {
            // A command need not read all of its input.
        }
    }
}
