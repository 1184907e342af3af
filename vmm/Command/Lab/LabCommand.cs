using System.CommandLine;
using MiniVmm.Agent;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Lab;

namespace MiniVmm.Cli.Lab;

/// <summary><c>minivmm lab</c>: runs a host command on an emulated host that has KVM.</summary>
internal static class LabCommand
{
    private static readonly LabOptions Usual = new();
    private static readonly TextOption Cpus = new("--cpus", "N", $"CPUs that the command can use [default: {Usual.Cpus}]");
    private static readonly TextOption Memory = new("--memory", "SIZE", $"The lab's RAM [default: {Sizes.Format(Usual.MemoryBytes)}]", "-m");
    private static readonly TextOption Nodes = new("--nodes", "N", $"NUMA nodes [default: {Usual.Nodes}]");
    private static readonly TrailingCommand Words = new("The host command and its arguments, after --");

    public static Command Create()
    {
        var command = new Command("lab", "Run a host command on an emulated host that has KVM") { Cpus, Memory, Nodes, Words };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => RunAsync(parsed, signals)));
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, EndingSignals signals)
    {
        byte[][] words = Words.Read(parsed);
        if (words.Length == 0)
        {
            throw new MiniVmmException("There is no command to run in the lab. Give one after two dashes, as in: minivmm lab -- ls -l /dev/kvm");
        }

        LabOptions options = Usual with
        {
            Cpus = Cpus.Number(parsed) ?? Usual.Cpus,
            MemoryBytes = Memory.Size(parsed) ?? Usual.MemoryBytes,
            Nodes = Nodes.Number(parsed) ?? Usual.Nodes,
            BootsCold = BootModes.FromEnvironment() == BootMode.Cold,
        };

        StandardErrorLogger log = StandardErrorLogger.Instance;
        await using LabHost lab = await LabStarter.StartAsync(options, new GuestKit(log), log, signals.Token);
        using Suspension clock = EmulatedClock.KeepUp(lab.Agent);
        int status = await lab.WatchAsync(ForegroundCommand.RunAsync(lab.Agent, AsCaller(words), signals));
        await lab.StopAsync().WaitAsync(signals.Token);
        return status;
    }

    private static CommandRequest AsCaller(byte[][] words) => new(words)
    {
        WorkingDirectory = LabHost.PathInLab(Environment.CurrentDirectory),
        Environment = ProcessStrings.Environment,
    };
}
