using System.Text.Json;
using System.Text.Json.Serialization;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Kvm;
using MiniVmm.Machines;

namespace MiniVmm.Cli.Run;

/// <summary>What <c>--stats</c> reports. Each property is a field of its JSON, and scripts depend on the names.</summary>
internal sealed class RunStats(IoMode asked, bool emulated, int exitStatus, MachineStats machine, CommandStats? command)
{
    public string Io => asked.Name();

    public string Transport => machine.OnPci ? "pci" : "mmio";

    public bool Emulated => emulated;

    public int ExitStatus => exitStatus;

    public long Requests => CommandStats.Polled(machine).Sum(device => device.Requests);

    public long Kicks => CommandStats.Polled(machine).Sum(device => device.Kicks);

    public long Interrupts => CommandStats.Polled(machine).Sum(device => device.Interrupts);

    public ExitCounts? Exits => machine.Exits;

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyDictionary<string, long>? ExitReasons => machine.ExitReasonsSince(before: null);

    public IReadOnlyList<DiskStats> Disks => machine.Disks;

    public IReadOnlyList<ShareStats> Shares => [.. machine.Devices.OfType<ShareStats>()];

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public EntropyStats? Rng => machine.Devices.OfType<EntropyStats>().FirstOrDefault();

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public NetStats? Net => machine.Devices.OfType<NetStats>().FirstOrDefault(card => card.Name == NetStats.OwnName);

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyList<NetStats>? Links => machine.Devices.OfType<NetStats>().Where(card => card != Net).ToList() is [_, ..] cards ? cards : null;

    public StartupTimes Startup => machine.Startup;

    public CommandStats? Command => command;

    public void Write(OutputFile? jsonFile, bool printsTable)
    {
        if (printsTable)
        {
            StandardErrorLogger.Write(StatsTable.Of(this));
        }

        if (jsonFile is not null)
        {
            using ResultFile file = jsonFile.Create();
            file.Finish([.. JsonSerializer.SerializeToUtf8Bytes(this, RunStatsJson.Default.RunStats), (byte)'\n']);
        }
    }
}

[JsonSerializable(typeof(RunStats))]
[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, WriteIndented = true)]
internal sealed partial class RunStatsJson : JsonSerializerContext;
