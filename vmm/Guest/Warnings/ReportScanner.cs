namespace MiniVmm.Warnings;

/// <summary>
/// Cuts the kernel's records into reports. Linux has no one way to open or close them, so a report is a headline, the lines that
/// lead up to it, and all until its end mark or a pause. Each headline starts a new one, so none can hide in another that is excused.
/// </summary>
internal sealed class ReportScanner(Action<KernelReport> found)
{
    public const int MaxReportLength = 256 * 1024;

    private const int MaxLeadingRecords = 32;
    private const long PauseMicroseconds = 1_000_000;
    private const long SameBreathMicroseconds = 100_000;
    private const string CutHere = "------------[ cut here ]";
    private const string EndTrace = "---[ end trace";

    /// <summary>The open report, or else the last few records.</summary>
    private readonly List<LogRecord> _records = [];
    private int _headline = -1;
    private int _length;
    private bool _awaitsEndTrace;
    private bool _awaitsOops;
    private bool _awaitsWarn;

    /// <summary>Whether more of a report may be to come.</summary>
    public bool IsOpen => _headline >= 0;

    public long HeadlineCount { get; private set; }

    public void Add(LogRecord record)
    {
        if (!_awaitsEndTrace && _records is [.., LogRecord last] && record.Microseconds - last.Microseconds > PauseMicroseconds)
        {
            Flush();
        }

        if (Headlines.Match(record))
        {
            if (IsSecondHeadline(record))
            {
                _awaitsOops = _awaitsWarn = false;
            }
            else
            {
                Open(record);
            }
        }

        _records.Add(record);
        _length += record.Text.Length + 1;
        if (!IsOpen)
        {
            _records.RemoveRange(0, Math.Max(0, _records.Count - MaxLeadingRecords));
        }
        else if (record.Text.StartsWith(EndTrace, StringComparison.Ordinal) || _length > MaxReportLength)
        {
            Flush();
        }
        else if (IsRule(record) && !_awaitsEndTrace)
        {
            // It closes a sanitizer's report, and may also open the next.
            Flush();
            _records.Add(record);
        }
    }

    /// <summary>Ends the open report where it is.</summary>
    public void Flush() => CloseBefore(_records.Count);

    private static bool IsRule(LogRecord record) => record.Text.StartsWith("==========", StringComparison.Ordinal);

    private static bool IsCut(LogRecord record) => record.Text.StartsWith(CutHere, StringComparison.Ordinal);

    /// <summary>An oops follows the line that gives its cause, and the message of a <c>WARN()</c> may itself read like a headline.</summary>
    private bool IsSecondHeadline(LogRecord record) =>
        (_awaitsOops && Headlines.IsOops(record)) || (_awaitsWarn && Headlines.IsWarn(record) && _records.FindLastIndex(IsCut) < _headline);

    private void Open(LogRecord headline)
    {
        CloseBefore(StartOfLeadIn(headline));
        HeadlineCount++;
        _headline = _records.Count;
        _length = 0;
        _awaitsOops = Headlines.LeadsToOops(headline);
        _awaitsWarn = _records.Exists(IsCut) && !Headlines.IsWarn(headline);
        _awaitsEndTrace = _awaitsOops || Headlines.IsOops(headline) || _records.Exists(IsCut);
    }

    private int StartOfLeadIn(LogRecord headline)
    {
        // The message of a WARN() lies between the cut and the headline.
        int start = _records.FindLastIndex(IsCut);
        if (start <= _headline || _records.Count - start > MaxLeadingRecords)
        {
            start = _records.Count - (_records is [.., LogRecord last] && IsRule(last) ? 1 : 0);
        }

        // A failed assertion or list check says what it found as an error, and only then calls WARN() or BUG().
        long time = (start < _records.Count ? _records[start] : headline).Microseconds;
        while (!IsOpen && start > 0 && _records[start - 1] is { Level: <= LogRecord.Error } before && !IsRule(before)
            && time - before.Microseconds < SameBreathMicroseconds)
        {
            start--;
        }

        return start;
    }

    private void CloseBefore(int end)
    {
        if (IsOpen)
        {
            found(new KernelReport(_records[_headline].Text.Split('\n')[0], string.Join('\n', _records.Take(end).Select(record => record.Text))));
        }

        _records.RemoveRange(0, end);
        _headline = -1;
        _awaitsEndTrace = _awaitsOops = _awaitsWarn = false;
    }
}
