using MiniVmm.Warnings;

namespace MiniVmm;

/// <summary>Under <see cref="VmOptions.FailOnWarning"/>, the kernel reported trouble while a command ran. The message holds the reports, and the guest runs on.</summary>
public sealed class KernelWarningException : MiniVmmException
{
    internal KernelWarningException(IReadOnlyList<KernelReport> reports, CommandResult result)
        : base(string.Join('\n', reports.Select(report => report.Quoted)))
    {
        Reports = [.. reports.Select(report => report.Text)];
        Result = result;
    }

    /// <summary>The text of each report that was not excused, in order.</summary>
    public IReadOnlyList<string> Reports { get; }

    /// <summary>How the command itself ended.</summary>
    public CommandResult Result { get; }
}
