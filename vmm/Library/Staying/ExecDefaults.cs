using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.Sharing;

namespace MiniVmm.Staying;

/// <summary>The <c>--workdir</c> and <c>--env</c> that a guest was started with. They hold for each <c>exec</c> that does not say otherwise.</summary>
internal sealed record ExecDefaults(string? Workdir, byte[][] Variables)
{
    public static ExecDefaults None { get; } = new(null, []);

    /// <summary>Gives a command what <c>run</c> would, had the caller of <c>exec</c> started the guest.</summary>
    public CommandSetting Settle(VmOptions options, ExecCall call)
    {
        string? given = options.IsOnHostRoot && (call.Workdir is not null || Workdir is null)
            ? Path.Combine(call.CallersFolder, call.Workdir ?? "")
            : call.Workdir ?? Workdir;
        string folder = WorkingFolder.Of(options, given);
        CommandRequest command = new CallerContext(options.Root, call.User ?? options.User).Complete(
            new CommandRequest([]) { WorkingDirectory = folder, Environment = Variables },
            () => call.CallersVariables.Select(TrueInFolder));
        return new CommandSetting(command.User, ByteText.Encode(folder), [.. command.Environment], command.Limits is not null);

        byte[] TrueInFolder(byte[] variable) =>
            variable.AsSpan().StartsWith("PWD="u8) && folder != call.CallersFolder ? ByteText.Encode($"PWD={folder}") : variable;
    }
}
