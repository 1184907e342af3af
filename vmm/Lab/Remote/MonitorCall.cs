using System.Text.Json.Serialization;
using Microsoft.Extensions.Logging;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Plans;

namespace MiniVmm.Lab.Remote;

/// <summary>What a caller asks of the monitor in its lab. Paths are as the lab sees them.</summary>
[JsonDerivedType(typeof(BootPristine), nameof(BootPristine))]
[JsonDerivedType(typeof(StartMachine), nameof(StartMachine))]
[JsonDerivedType(typeof(ExpectShortage), nameof(ExpectShortage))]
[JsonDerivedType(typeof(ReadStats), nameof(ReadStats))]
[JsonDerivedType(typeof(ReadTrace), nameof(ReadTrace))]
[JsonDerivedType(typeof(DescribeVcpus), nameof(DescribeVcpus))]
[JsonDerivedType(typeof(NameExits), nameof(NameExits))]
[JsonDerivedType(typeof(GiveOrder), nameof(GiveOrder))]
[JsonDerivedType(typeof(SetPaused), nameof(SetPaused))]
[JsonDerivedType(typeof(Freeze), nameof(Freeze))]
[JsonDerivedType(typeof(Thaw), nameof(Thaw))]
internal abstract record MonitorCall;

/// <summary>A call whose answer is a <typeparamref name="TAnswer"/>. The others are only answered as done.</summary>
internal abstract record MonitorCall<TAnswer> : MonitorCall;

/// <summary>Before the lab is saved: boot a guest that will wait for <see cref="StartMachine"/>.</summary>
internal sealed record BootPristine(MachinePlan Plan) : MonitorCall;

/// <summary>The machine starts from the checkpoint, if there is one; else it adopts a guest that waits; else it boots.</summary>
internal sealed record StartMachine(MachinePlan Plan, string? CheckpointFolder) : MonitorCall;

/// <summary>Says whether the real host is short of cores for the lab's CPUs.</summary>
internal sealed record ExpectShortage(bool IsShort) : MonitorCall;

// The rest are the methods of IMonitor.
internal sealed record ReadStats : MonitorCall<MachineStats>;

internal sealed record ReadTrace : MonitorCall<byte[]>;

internal sealed record DescribeVcpus : MonitorCall<string>;

internal sealed record NameExits(bool On) : MonitorCall;

internal sealed record GiveOrder(DiskOrder Order) : MonitorCall;

internal sealed record SetPaused(bool On) : MonitorCall;

internal sealed record Freeze(string Folder) : MonitorCall;

internal sealed record Thaw : MonitorCall;

/// <summary>What the monitor tells its caller unasked.</summary>
[JsonDerivedType(typeof(Logged), nameof(Logged))]
[JsonDerivedType(typeof(MachineEnded), nameof(MachineEnded))]
[JsonDerivedType(typeof(MonitorClosed), nameof(MonitorClosed))]
internal abstract record MonitorNews;

internal sealed record Logged(LogLevel Level, string Line) : MonitorNews;

internal sealed record MachineEnded(MachineEnd End) : MonitorNews;

/// <summary>Its last word: it has closed the machine's disks, so the lab may be killed.</summary>
internal sealed record MonitorClosed(IReadOnlyList<string> DisksWithLoss) : MonitorNews;
