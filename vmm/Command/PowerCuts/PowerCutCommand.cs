using System.CommandLine;
using MiniVmm.Agent;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Text;

namespace MiniVmm.Cli.PowerCuts;

/// <summary><c>minivmm powercut</c>: its options, on top of the library's <see cref="PowerCutTest"/>.</summary>
internal static class PowerCutCommand
{
    private const int FoundLoss = 1;
    private const string DefaultOutput = "powercut-results";

    private static readonly TextOption Setup = new("--setup", "SHELL", "Runs before the workload, in its guest; all that it writes is durable");
    private static readonly TextOption Check = new("--check", "SHELL", "Runs on each state, and fails if data is lost or damaged");
    private static readonly TextOption FileSystem =
        new TextOption("--fs", "TYPE", "In place of --disk: a fresh ext4, xfs or btrfs, mounted at /mnt; repeat it for a verdict on each")
            .Suggesting("ext4", "xfs", "btrfs");
    private static readonly TextOption Size = new("--size", "SIZE", "The size of each --fs; a bare number is MiB [default: 512M]");
    private static readonly TextOption Tear = new("--tear", "BYTES", "The unit in which a write can tear [default: 4096]");
    private static readonly TextOption Time = new("--time", "TIME", "Stop trying states after this long, and report");
    private static readonly TextOption Jobs = new("--jobs", "N", "Checks at once, each in a guest of its own [default: 1]");
    private static readonly TextOption FailEach =
        new TextOption("--fail-each", "write|flush", "Run the workload once for each such request, with that one failing; then cut the power")
            .Suggesting("write", "flush");
    private static readonly Option<bool> NoCalls = new("--no-calls") { Description = "Do not follow the workload's calls: it runs faster, and findings name no file" };
    private static readonly TextOption States = new("--states", "N", "The most states to try [default: 200]");
    private static readonly TextOption Seed = new("--seed", "N", "Decides which states are sampled [default: 0]");
    private static readonly TextOption Findings = new("--findings", "N", "Stop after this many findings [default: 1]");
    private static readonly TextOption Output = new("--output", "DIR", $"Where the reports and findings go [default: {DefaultOutput}]");
    private static readonly TextOption LogWrites = new("--log-writes", "FILE", "Write the record in the format of dm-log-writes");
    private static readonly TextOption Timeout = new("--timeout", "TIME", "The longest that the set-up, the workload or a check may take");
    private static readonly TextOption CheckTimeout = new("--check-timeout", "TIME", "When a check counts as hung [default: a minute or more]");
    private static readonly TrailingCommand Words = new("The workload and its arguments, after --");

    public static Command Create()
    {
        var command = new Command("powercut", "Record a workload, and check what a power cut could leave of its data")
        {
            FileSystem, Size, Setup, Check, States, Time, Jobs, Seed, Findings, Tear, FailEach, NoCalls, Output, LogWrites, Timeout, CheckTimeout, Words,
        };
        RunOptions.AddTo(command, except: ["--initrd", "--timeout", "--copy-out", "--stats", "--trace", "--fail-on-warning", "--allow-warning", "--gdb", "--gdb-wait"]);
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => RunAsync(parsed, signals)));
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, EndingSignals signals)
    {
        RunRequest request = RunOptions.Read(parsed, Words.Read(parsed));
        PowerCutOptions options = Read(parsed, request);
        using var console = new ConsoleOutput(request, signals);
        await using var consoleStream = new ConsoleStream(console);
        options = options with { Machine = request.Options with { ConsoleLog = consoleStream }, Stop = signals.Token };
        PowerCutReport report = await PowerCutTest.RunAsync(options, CancellationToken.None);
        StandardErrorLogger.Write($"{report}\n");
        signals.Token.ThrowIfCancellationRequested();
        return report.Findings.Count == 0 ? ExitStatus.Success : FoundLoss;
    }

    private static PowerCutOptions Read(ParseResult parsed, RunRequest request)
    {
        if (request.IsOnConsole)
        {
            throw new MiniVmmException("There is no workload. Put it after two dashes, as in: minivmm powercut --fs ext4 --check ./check -- ./workload");
        }
        if (LogWrites.Text(parsed) is { } log)
        {
            new OutputFile(LogWrites.Name, log).Check([.. request.Options.Disks.Select(disk => disk.Path).Append(request.Options.Kernel).OfType<string>(), .. request.CopiesIn.Select(copy => copy.Host)]);
        }

        var options = new PowerCutOptions
        {
            Machine = request.Options,
            Setup = Setup.Text(parsed),
            Workload = new GuestCommand(parsed.GetValue(Words)!)
            {
                Input = ProcessStream.Input.Terminal.Exists ? null : ProcessStream.Input,
                Output = ProcessStream.Output,
                Error = ProcessStream.Error,
            },
            Request = request.Command,
            Check = Check.Text(parsed) ?? throw new MiniVmmException("There is no check. Give --check shell text that fails when data is lost."),
            FileSystems = FileSystem.All(parsed),
            FileSystemBytes = Size.Size(parsed),
            TearBytes = Tear.Number(parsed),
            Time = Time.Text(parsed) is { } limit ? Durations.Parse(limit, Time.Name) : null,
            Jobs = Jobs.Number(parsed) ?? 1,
            FailEach = ReadFailEach(parsed),
            FollowsCalls = !parsed.GetValue(NoCalls),
            Seed = Seed.Number(parsed) ?? 0,
            Timeout = Timeout.Text(parsed) is { } time ? Durations.Parse(time, Timeout.Name) : null,
            CheckTimeout = CheckTimeout.Text(parsed) is { } patience ? Durations.Parse(patience, CheckTimeout.Name) : null,
            OutputFolder = Output.Text(parsed) ?? DefaultOutput,
            LogWritesFile = LogWrites.Text(parsed),
            Prepare = (guest, cancellation) => CopyInAsync(guest, request.CopiesIn, cancellation),
            PrepareOptions =
            [
                .. request.CopiesIn.Select(copy => ("--copy-in", $"{copy.Host}:{copy.Guest}")),
                .. (parsed.GetValue<string[]>("--env") ?? []).Select(variable => ("--env", variable)),
            ],
        };
        return options with { States = States.Number(parsed) ?? options.States, Findings = Findings.Number(parsed) ?? options.Findings };
    }

    private static DiskFaultKind? ReadFailEach(ParseResult parsed) => FailEach.Text(parsed) switch
    {
        null => null,
        "write" => DiskFaultKind.WriteError,
        "flush" => DiskFaultKind.FlushError,
        string text => throw new MiniVmmException($"{FailEach.Name}: '{text}' is not understood. Give write or flush."),
    };

    private static async Task CopyInAsync(VirtualMachine guest, IEnumerable<Copy> copies, CancellationToken cancellation)
    {
        foreach (Copy copy in copies)
        {
            await guest.CopyInAsync(copy.Host, copy.Guest, cancellation);
        }
    }

    private sealed class ConsoleStream(ConsoleOutput console) : SequentialStream
    {
        public override bool CanWrite => true;

        public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) => console.Receive(buffer);
    }
}
