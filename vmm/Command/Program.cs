using System.CommandLine;
using System.CommandLine.Help;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Bench;
using MiniVmm.Cli.Completion;
using MiniVmm.Cli.Doctor;
using MiniVmm.Cli.Kit;
using MiniVmm.Cli.Lab;
using MiniVmm.Cli.Matrix;
using MiniVmm.Cli.NetworkStack;
using MiniVmm.Cli.PowerCuts;
using MiniVmm.Cli.Report;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Serve;
using MiniVmm.Cli.Stay;
using MiniVmm.Cli.Streams;
using MiniVmm.Launching;

namespace MiniVmm.Cli;

/// <summary>Parses the command line, runs the subcommand, and turns every failure into one message and a status.</summary>
internal static class Program
{
    /// <summary>Each standard stream can block a pool thread, and the timers and signals must still find one.</summary>
    private const int PoolThreads = 8;

    private static RootCommand CreateRoot() => new("A small virtual machine monitor on Linux KVM, with exitless block I/O")
    {
        RunCommand.Create(),
        MatrixCommand.Create(),
        MatrixCommand.CreateEntry(),
        PowerCutCommand.Create(),
        LabCommand.Create(),
        ServeCommand.Create(),
        ReportCommand.Create(),
        BenchCommand.Create(),
        KitCommand.Create(),
        DoctorCommand.Create(),
        CompletionCommand.Create(),
        MonitorCommand.Create(),
        NetworkStackCommand.Create(),
    };

    private static async Task<int> Main(string[] arguments)
    {
        ProcessStream.FillClosedStreams();
        ProcessEnd.LookAtParent();
        AppDomain.CurrentDomain.UnhandledException += (_, unhandled) => ProcessEnd.Force(ExitStatus.Report((Exception)unhandled.ExceptionObject));
        ThreadPool.SetMinThreads(PoolThreads, 1);
        NativeExecutable.Location = Environment.ProcessPath;

        RootCommand root = CreateRoot();
        StayCommands.AddTo(root);
        root.Options.OfType<HelpOption>().Single().Action = new HelpWithExamples();

        // A guest's argument may start with @, so there are no response files.
        ParseResult parsed = root.Parse(arguments.Length > 0 ? ProcessStrings.Restore(arguments) : ["--help"], new ParserConfiguration { ResponseFileTokenReplacer = null });
        try
        {
            Misuse.Refuse(parsed);
            int status = await parsed.InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
            ProcessEnd.DieIfSignalled(status);
            return status;
        }
        catch (Exception error)
        {
            return ExitStatus.Report(error);
        }
    }
}
