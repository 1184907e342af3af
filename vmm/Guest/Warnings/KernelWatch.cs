using System.Numerics;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;

namespace MiniVmm.Warnings;

/// <summary>
/// Follows a guest's kernel log, and charges each report of trouble to the commands that were running, or else to the next.
/// The guest's end is <c>guestkit/init/agent/kernel_log.c</c>.
/// </summary>
internal sealed class KernelWatch
{
    private const string Overflow = "The log overflowed, so a report may be lost. Print less, or enlarge it with --append log_buf_len=64M.";
    private const int MaxWaitsForAnEnd = 20;
    private static readonly TimeSpan WaitForAnEnd = TimeSpan.FromMilliseconds(100);

    private readonly AgentClient _agent;
    private readonly Excuses _excuses;
    private readonly ReportScanner _scanner;

    private readonly Lock _gate = new();
    private readonly Queue<TaskCompletionSource<bool>> _marks = [];
    private readonly List<Findings> _running = [];
    private Findings _next = new();
    private long _recordCount;
    private long _headlinesAtMark;
    private bool _hasGap;

    /// <summary>How far the kernel's own count of warnings and oopses is known to be ahead of the headlines. Null before the first mark.</summary>
    private long? _unseen;

    private KernelWatch(AgentClient agent, Excuses excuses)
    {
        _agent = agent;
        _excuses = excuses;
        _scanner = new ReportScanner(Charge);
    }

    /// <summary>
    /// Room for what the kernel prints while init cannot run. With its index, the log takes 4.5 times this, or under 4% of the RAM.
    /// Linux ignores a size below its own.
    /// </summary>
    public static string BootOption(long memoryBytes) => $"log_buf_len={1L << BitOperations.Log2((ulong)Math.Clamp(memoryBytes / 128, 1, 16 * Sizes.MiB))}";

    /// <summary>Starts at the present end of the log of a guest that is ready.</summary>
    public static async Task<KernelWatch> StartAsync(AgentClient agent, Excuses excuses, CancellationToken cancellation)
    {
        var watch = new KernelWatch(agent, excuses);
        agent.ReceiveLog = watch.Receive;
        return await watch.MarkAsync(cancellation)
            ? watch
            : throw new MiniVmmException("--fail-on-warning cannot read the guest's /dev/kmsg. Build the kernel with CONFIG_PRINTK=y, and leave out printk.devkmsg=off.");
    }

    /// <summary>Call it before a command starts, and <see cref="End"/> after it, however it ends.</summary>
    public Findings Begin()
    {
        lock (_gate)
        {
            _running.Add(_next);
            _next = new Findings();
            return _running[^1];
        }
    }

    /// <summary>Waits for all that the kernel has logged until now, and for the rest of a report that another CPU is still printing.</summary>
    public async Task CatchUpAsync(CancellationToken cancellation)
    {
        await MarkAsync(cancellation);
        long seen = -1;
        for (int waits = 0; waits < MaxWaitsForAnEnd && IsGrowing(ref seen); waits++)
        {
            await Task.Delay(WaitForAnEnd, cancellation);
            await MarkAsync(cancellation);
        }
    }

    /// <returns>The reports that have arrived, and are not excused.</returns>
    public IReadOnlyList<KernelReport> End(Findings command)
    {
        lock (_gate)
        {
            if (_scanner.IsOpen)
            {
                _scanner.Flush();
            }

            _running.Remove(command);
            _hasGap = false;
            return command.Reports;
        }
    }

    private bool IsGrowing(ref long seen)
    {
        lock (_gate)
        {
            return Interlocked.Exchange(ref seen, _recordCount) != _recordCount && _scanner.IsOpen;
        }
    }

    /// <returns>False if the guest cannot read its log.</returns>
    private async Task<bool> MarkAsync(CancellationToken cancellation)
    {
        var mark = new TaskCompletionSource<bool>(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (_gate)
        {
            _marks.Enqueue(mark);
            _ = _agent.AskForLogMarkAsync();
        }

        await Task.WhenAny(mark.Task, _agent.Closed).WaitAsync(cancellation);
        return mark.Task.IsCompleted ? await mark.Task : throw await _agent.Closed;
    }

    private void Receive(Frame frame)
    {
        lock (_gate)
        {
            if (frame.Type == FrameType.LogRecords)
            {
                Scan(frame.Payload.Span);
            }
            else if (frame.Type == FrameType.LogGap)
            {
                NoteGap();
            }
            else
            {
                NoteMark(frame);
            }
        }
    }

    private void Scan(ReadOnlySpan<byte> records)
    {
        foreach (Range line in records.TrimEnd((byte)'\n').Split((byte)'\n'))
        {
            _scanner.Add(LogRecord.Parse(records[line]));
            _recordCount++;
        }
    }

    /// <summary>The kernel does not count its stalls and most lockdep reports, so only this keeps a flood from hiding one.</summary>
    private void NoteGap()
    {
        _scanner.Flush();
        if (!_hasGap)
        {
            _hasGap = true;
            Charge(KernelReport.Of(Overflow));
        }
    }

    private void NoteMark(Frame frame)
    {
        if (!frame.Payload.IsEmpty)
        {
            long unseen = frame.Number - _scanner.HeadlineCount;
            if (unseen > _unseen)
            {
                Charge(KernelReport.Of($"Its count of warnings and oopses rose by {unseen - _unseen} more than the log shows."));
            }

            // A headline may come a moment before its count. Once all is quiet, one with no count is of a kind that has none, and must not hide the next.
            bool isQuiet = _scanner.HeadlineCount == _headlinesAtMark && !_scanner.IsOpen;
            (_unseen, _headlinesAtMark) = (isQuiet ? unseen : Math.Max(unseen, _unseen ?? unseen), _scanner.HeadlineCount);
        }

        (_marks.TryDequeue(out TaskCompletionSource<bool>? mark) ? mark : throw new InvalidDataException("it marked its log unasked")).SetResult(!frame.Payload.IsEmpty);
    }

    private void Charge(KernelReport report)
    {
        if (!_excuses.Cover(report))
        {
            (_running.Count > 0 ? _running : [_next]).ForEach(command => command.Add(report));
        }
    }
}
