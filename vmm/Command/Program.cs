using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;
using MiniVmm.Cli.Bench;
using MiniVmm.Cli.Doctor;
using MiniVmm.Cli.Report;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Serve;
using MiniVmm.Cli.Streams;
using MiniVmm.Config;
using MiniVmm.Monitors;

namespace MiniVmm.Cli;

/// <summary>Parses the command line, runs the subcommand, and turns every failure into one message and a status.</summary>
internal static class Program
{
    /// <summary>Each standard stream can block a pool thread, and the timers and signals must still find one.</summary>
    private const int PoolThreads = 8;

    private static RootCommand CreateRoot() => new("A small virtual machine monitor on Linux KVM, with exitless block I/O")
    {
        RunCommand.Create(),
        LabCommand.Create(),
        ServeCommand.Create(),
        ReportCommand.Create(),
        BenchCommand.Create(),
        KitCommand.Create(),
        DoctorCommand.Create(),
        CompletionCommand.Create(),
        MonitorCommand.Create(),
    };

    private static async Task<int> Main(string[] arguments)
    {
        ProcessStream.FillClosedStreams();
        AppDomain.CurrentDomain.UnhandledException += (_, unhandled) => RawTerminal.RestoreAndExit(Report((Exception)unhandled.ExceptionObject));
        ThreadPool.SetMinThreads(PoolThreads, 1);
        LabMonitor.Executable = Environment.ProcessPath;

        RootCommand root = CreateRoot();
        root.Options.OfType<HelpOption>().Single().Action = new HelpWithExamples();

        // A guest's argument may start with @, so there are no response files.
        ParseResult parsed = root.Parse(arguments.Length > 0 ? arguments : ["--help"], new ParserConfiguration { ResponseFileTokenReplacer = null });
        try
        {
            return parsed.Action is ParseErrorAction
                ? throw Misuse(parsed)
                : await parsed.InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
        }
        catch (Exception error)
        {
            return Report(error);
        }
    }

    private static MiniVmmException Misuse(ParseResult parsed)
    {
        Command command = parsed.CommandResult.Command;
        string seeHelp = $"See 'minivmm {(command is RootCommand ? "" : $"{command.Name} ")}--help'.";
        if (parsed.UnmatchedTokens is not [string word, ..])
        {
            return new($"{parsed.Errors[0].Message} {seeHelp}");
        }

        string? meant = Spelling.Nearest(word, command.Children.Where(child => !child.Hidden).Select(child => child.Name));
        string kind = word.StartsWith('-') ? "option" : command is RootCommand ? "command" : "argument";
        return new($"unknown {kind} '{word}'. {(meant is null ? seeHelp : $"Did you mean '{meant}'?")}");
    }

    private static int Report(Exception error)
    {
        bool foreseen = error is MiniVmmException or IOException or UnauthorizedAccessException;
        StandardErrorLogger.Instance.Failed(foreseen ? error.Message : $"internal error; please report it: {error}");
        return error is GuestEndedException ? ExitStatus.GuestEnded : ExitStatus.Refused;
    }
}
