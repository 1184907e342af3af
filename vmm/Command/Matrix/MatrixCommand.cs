using System.CommandLine;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;

namespace MiniVmm.Cli.Matrix;

/// <summary><c>minivmm matrix</c>: its options, and the <see cref="MatrixRequest"/> that they make.</summary>
internal static class MatrixCommand
{
    /// <summary>What a guest costs its host beside its RAM, with room for a lab.</summary>
    private const long GuestOverhead = 512 * Sizes.MiB;

    private static readonly TextOption Kernel = new("--kernel", "KERNEL", "A kernel to try; give one for each");
    private static readonly TextOption Jobs = new("--jobs", "N", "How many run at once [default: as many as the cores and memory hold]", "-j");
    private static readonly TextOption JUnit = new("--junit", "FILE", "Write the results as JUnit XML");
    private static readonly TextOption Output = new("--output", "DIR", "Keep each kernel's two streams in this folder, as they are written");
    private static readonly TrailingCommand Words = new("The command and its arguments, after --");

    public static Command Create()
    {
        var command = new Command("matrix", "Run one command on each of several kernels") { Kernel, Jobs, JUnit, Output, Words };

        // Modules belong to one kernel, and a guest with its own initrd takes no command.
        RunOptions.AddTo(command, except: [Kernel.Name, "--modules", "--initrd"]);
        command.SetAction((parsed, _) =>
        {
            MatrixRequest request = Read(parsed);
            Check(request);
            return EndingSignals.RunAsync(signals => new MatrixRun(request, signals).RunAsync());
        });
        return command;
    }

    /// <summary>The hidden subcommand that runs one kernel of its parent's matrix.</summary>
    public static Command CreateEntry()
    {
        var command = new Command(EntryProcess.Subcommand) { Hidden = true };
        command.SetAction((parsed, _) =>
        {
            JobControl.ParentResumes = true;
            var order = EntryOrder.Read(ProcessStream.Input);
            ProcessStrings.Adopt(order.Arguments, order.Environment);
            MatrixRequest request = Read(parsed.RootCommandResult.Command.Parse(
                [.. order.Arguments.Skip(1).Select(bytes => ByteText.Decode(bytes))], new ParserConfiguration { ResponseFileTokenReplacer = null }));
            return EntryReporter.RunAsync(request.For(order.Name), order.NewsPipe);
        });
        return command;
    }

    private static MatrixRequest Read(ParseResult parsed)
    {
        var kernels = new KernelMatrix(Kernel.All(parsed));
        RunRequest shared = RunOptions.Read(parsed, Words.Read(parsed), kernels.KernelOf(kernels.Names[0]));
        return shared.IsOnConsole
            ? throw new MiniVmmException("A matrix needs a command. Put one after two dashes, as in: minivmm matrix --kernel 6.1 --kernel 6.12 -- uname -r")
            : new MatrixRequest(kernels, shared)
            {
                Jobs = Jobs.Number(parsed) switch
                {
                    < 1 and int jobs => throw new MiniVmmException($"{Jobs.Name}: {jobs} would run nothing. Give 1 or more."),
                    var jobs => jobs,
                },
                JUnitFile = JUnit.Text(parsed) is { } file ? new OutputFile(JUnit.Name, file) : null,
                OutputFolder = Output.Text(parsed),
                GuestsThatFit = GuestsThatFit(shared.Options),
            };
    }

    private static int GuestsThatFit(VmOptions guest)
    {
        long memory = Math.Max(guest.MemoryBytes, 0) + guest.Disks.Where(disk => !disk.IsNull).Sum(disk => Math.Max(disk.Size, 0)) + GuestOverhead;
        return (int)Math.Max(1, Math.Min(Environment.ProcessorCount / Math.Max(guest.Cpus, 1), GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / memory));
    }

    /// <summary>What would be wrong on every kernel is refused once. What is wrong with one kernel is that kernel's result.</summary>
    private static void Check(MatrixRequest request)
    {
        request.CheckFiles();
        new Launch(request.For(request.Kernels.Names[0]).Options with { Kernel = null }).Dispose();
    }
}
