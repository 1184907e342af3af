using System.Diagnostics;
using MiniVmm.Kit;
using MiniVmm.Text;

namespace MiniVmm.Bench;

/// <summary>A program of the host's that a benchmark runs. It never outlives the benchmark.</summary>
internal sealed class HostTool : IAsyncDisposable
{
    public const string Fio = "fio";
    public const string Qemu = "qemu-system-x86_64";
    public const string StorageDaemon = "qemu-storage-daemon";
    public const string Sqlite = "sqlite3";
    public const string Mke2fs = "mke2fs";

    private const int ComplaintLines = 15;
    private const string ListeningFlags = "00010000";
    private static readonly TimeSpan SocketPollInterval = TimeSpan.FromMilliseconds(20);

    private readonly string _name;
    private readonly TetheredProcess _child;
    private readonly Task<string> _complaint;

    private HostTool(string name, TetheredProcess child)
    {
        _name = name;
        _child = child;
        _complaint = LastLines.ReadAsync(child.Process.StandardError.BaseStream, ComplaintLines);
    }

    public static string MiniVmm => Environment.ProcessPath!;

    public Process Process => _child.Process;

    public static string Locate(string program) =>
        $"{Environment.GetEnvironmentVariable("PATH")}{(program == Mke2fs ? ":/usr/sbin:/sbin" : "")}".Split(':').Select(folder => Path.Join(folder, program)).FirstOrDefault(File.Exists)
        ?? throw new MiniVmmException($"{program} is not on PATH. {Distribution.Here.Remedy(PackageOf(program))}");

    public static async Task<HostTool> StartAsync(params IReadOnlyList<string> command) =>
        new(Path.GetFileName(command.FirstOrDefault(Path.IsPathRooted) ?? command[0]), await TetheredProcess.StartAsync("KILL", command));

    /// <summary>Runs a command to its end, and returns its output.</summary>
    public static async Task<string> RunAsync(IReadOnlyList<string> command, CancellationToken cancellation)
    {
        await using HostTool tool = await StartAsync(command);
        string output = await tool.Process.StandardOutput.ReadToEndAsync(cancellation);
        return await tool._child.Exited.WaitAsync(cancellation) == 0 ? output : throw await tool.FailureAsync();
    }

    /// <summary>In QEMU's option lists, a comma within a value is written twice.</summary>
    public static string QemuValue(string text) => text.Replace(",", ",,", StringComparison.Ordinal);

    public TimeSpan CpuTime()
    {
        Process.Refresh();
        return Process.TotalProcessorTime;
    }

    public async Task WaitForSocketAsync(string path, CancellationToken cancellation)
    {
        while (!IsListening(path))
        {
            if (_child.Exited.IsCompleted)
            {
                throw await FailureAsync();
            }

            await Task.Delay(SocketPollInterval, cancellation);
        }
    }

    public async Task WaitForLineAsync(string text, CancellationToken cancellation)
    {
        while ((await Process.StandardOutput.ReadLineAsync(cancellation) ?? throw await FailureAsync()).Trim() != text)
        {
        }
    }

    /// <summary>Ends the program, and gives its last words.</summary>
    public async Task<MiniVmmException> FailureAsync()
    {
        Process.Kill();
        return new MiniVmmException($"{_name} failed. Its last lines:\n{await _complaint}");
    }

    public async ValueTask DisposeAsync()
    {
        Process.Kill();
        await Task.WhenAll(_child.Exited, _complaint);
        Process.Dispose();
    }

    private static string PackageOf(string program) => program switch
    {
        Qemu or StorageDaemon => "qemu-system-x86",
        Mke2fs => "e2fsprogs",
        _ => program,
    };

    // The socket's file appears a moment before it takes connections, and a trial connection would count as the client.
    private static bool IsListening(string path) => File.ReadLines("/proc/net/unix")
        .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
        .Any(fields => fields is [_, _, _, ListeningFlags, .., string name] && name == path);
}
