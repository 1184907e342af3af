namespace MiniVmm.Warnings;

/// <summary>The reports that count against one command. A guest cannot make it grow without end.</summary>
internal sealed class Findings
{
    public const int MaxReports = 50;

    private readonly List<KernelReport> _reports = [];
    private long _leftOut;

    public IReadOnlyList<KernelReport> Reports => _leftOut == 0 ? [.. _reports] : [.. _reports, KernelReport.Of($"There were {_leftOut} more reports, which are not shown.")];

    public void Add(KernelReport report)
    {
        if (_reports.Count == MaxReports)
        {
            _leftOut++;
        }
        else
        {
            _reports.Add(report);
        }
    }
}
