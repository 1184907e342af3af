using Microsoft.Extensions.Logging;
using MiniVmm.Boot;
using MiniVmm.Plans;

namespace MiniVmm.Debugging;

/// <summary>What a run under a debugger adds to its machine's plan, and tells its user.</summary>
internal static partial class GdbInvitation
{
    private const int HeaderBytes = 4096;

    /// <summary>A bzImage moves itself to a random address, where gdb would not find its symbols. An ELF kernel stays put.</summary>
    public static MachinePlan AddTo(MachinePlan plan, bool waits)
    {
        byte[] start = new byte[HeaderBytes];
        using FileStream kernel = File.OpenRead(plan.KernelPath);
        bool moves = KernelFormats.IsBzImage(start.AsSpan(0, kernel.Read(start)));
        return plan with { Debug = new DebugPlan(waits, KernelIsInPlace: !moves), CommandLine = moves ? $"nokaslr {plan.CommandLine}".TrimEnd() : plan.CommandLine };
    }

    /// <summary>Logs the line to paste. Where there are no debug registers, gdb has to watch by stepping.</summary>
    public static void Show(ILogger log, GdbListener listener, MachinePlan plan)
    {
        List<string> commands = [];
        if (plan.Quirks.IsEmulated)
        {
            commands.Add("set remotetimeout 120");
        }

        if (plan.Quirks.LacksDebugRegisters)
        {
            commands.Add("set can-use-hw-watchpoints 0");
        }

        commands.Add($"target remote {listener.Target}");
        string line = string.Join(' ', commands.Select(command => $"-ex {Quoted(command)}"));
        if (plan.Debug!.KernelIsInPlace)
        {
            line += $" {Quoted(Path.GetFullPath(plan.KernelPath))}";
        }

        LogInvitation(log, plan.Debug.Waits ? "the guest waits at its first instruction" : "to debug the guest", line);
    }

    private static string Quoted(string text) => $"'{text.Replace("'", @"'\''", StringComparison.Ordinal)}'";

    [LoggerMessage(LogLevel.Information, "{Occasion}: gdb {Arguments}")]
    private static partial void LogInvitation(ILogger log, string occasion, string arguments);
}
