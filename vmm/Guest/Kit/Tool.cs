using System.Diagnostics;
using MiniVmm.Text;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>One of the host's programs, which fetches or unpacks something for the kit. Disposal ends it.</summary>
internal sealed class Tool : IDisposable
{
    private const int ExplainingLines = 4;

    private readonly Process _process;
    private readonly Task<int> _exited;
    private readonly Task<string> _complaint;
    private readonly CancellationToken _cancellation;
    private readonly CancellationTokenRegistration _cancelling;

    private Tool(TetheredProcess started, CancellationToken cancellation)
    {
        (_process, _exited) = started;
        _process.StandardInput.Close();
        _complaint = LastLines.ReadAsync(_process.StandardError.BaseStream, ExplainingLines);
        _cancellation = cancellation;
        _cancelling = cancellation.Register(End);
    }

    public Stream Output => _process.StandardOutput.BaseStream;

    public static bool IsInstalled(string program) => (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':')
        .Any(folder => Syscall.access(Path.Join(folder, program), AccessModes.X_OK) == 0);

    public static void Require(string program, string package)
    {
        if (!IsInstalled(program))
        {
            throw new MiniVmmException($"This needs {program}, which is not on PATH. {Distribution.Here.Remedy(package)}");
        }
    }

    /// <param name="package">Debian's name for what has the program.</param>
    /// <param name="command">The program and its arguments.</param>
    /// <param name="cancellation">Ends it.</param>
    public static async Task<Tool> StartAsync(string package, string[] command, CancellationToken cancellation)
    {
        Require(command[0], package);
        return new Tool(await TetheredProcess.StartAsync("KILL", command).ConfigureAwait(false), cancellation);
    }

    /// <summary>Runs it to its end.</summary>
    /// <returns>What it printed, and as <see cref="FinishAsync"/> does, why it failed.</returns>
    public static async Task<(string Output, string? Failure)> RunAsync(string package, string[] command, CancellationToken cancellation)
    {
        using Tool tool = await StartAsync(package, command, cancellation).ConfigureAwait(false);
        string output = await tool._process.StandardOutput.ReadToEndAsync(cancellation).ConfigureAwait(false);
        return (output, await tool.FinishAsync().ConfigureAwait(false));
    }

    /// <summary>.NET's own hashes would need OpenSSL on the host.</summary>
    public static async Task<string> Sha256Async(string file, CancellationToken cancellation)
    {
        const int Digits = 64;
        (string output, string? failure) = await RunAsync("coreutils", ["sha256sum", "--zero", "--", file], cancellation).ConfigureAwait(false);
        return failure is null ? output[..Digits] : throw new MiniVmmException($"Cannot read {file}. Check its path and its permissions.\n{failure}");
    }

    /// <summary>Drops the rest of the output, and waits for the end.</summary>
    /// <returns>Its last words if it failed, and otherwise null.</returns>
    public async Task<string?> FinishAsync()
    {
        await Output.CopyToAsync(Stream.Null, _cancellation).ConfigureAwait(false);
        int status = await _exited.ConfigureAwait(false);
        _cancellation.ThrowIfCancellationRequested();
        return status == 0 ? null : await _complaint.ConfigureAwait(false);
    }

    public void Dispose()
    {
        _cancelling.Dispose();
        End();
        _exited.Wait(CancellationToken.None);
        _process.Dispose();
    }

    private void End()
    {
        if (!_exited.IsCompleted)
        {
            _ = Syscall.kill(_process.Id, Signum.SIGKILL);
        }
    }
}
