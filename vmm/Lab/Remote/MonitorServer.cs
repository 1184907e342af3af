using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Lab.Shares;
using MiniVmm.Monitors;
using MiniVmm.Plans;
using MiniVmm.Saving;

namespace MiniVmm.Lab.Remote;

/// <summary>The lab's side of a <see cref="LabMonitor"/>: passes each call to a <see cref="LocalMonitor"/>, until the caller hangs up.</summary>
/// <param name="input">From the caller.</param>
/// <param name="output">To the caller.</param>
/// <param name="confine">Called once the machine runs, with the system calls that its devices need.</param>
internal sealed class MonitorServer(Stream input, Stream output, Action<IEnumerable<uint>> confine) : ILogger
{
    private readonly Relay _relay = new(input, output);

    /// <summary>It is never disposed of, since the lab is killed sooner than KVM could take it apart.</summary>
    private WaitingGuest? _waiting;

    private LocalMonitor? _monitor;

    private LocalMonitor Monitor => _monitor ?? throw new MiniVmmException("The lab has no machine.");

    public async Task ServeAsync()
    {
        await foreach (Parcel parcel in _relay.Messages.ReadAllAsync())
        {
            (int number, byte[] call) = parcel.Numbered;
            try
            {
                _relay.Post(ParcelKind.Answer, number, await AnswerAsync(MonitorJson.Read<MonitorCall>(call)));
            }
            catch (MiniVmmException refusal)
            {
                _relay.Post(ParcelKind.Refusal, number, Encoding.UTF8.GetBytes(refusal.Message));
            }
        }

        if (_monitor is not null)
        {
            await _monitor.DisposeAsync();
        }

        Tell(new MonitorClosed());
        _relay.Close();
        await _relay.Sent;
    }

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Debug;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        Tell(new Logged(logLevel, formatter(state, exception)));

    private static byte[] AnswerTo<TAnswer>(MonitorCall<TAnswer> _, TAnswer answer) => MonitorJson.Write(answer);

    private async Task<byte[]> AnswerAsync(MonitorCall call)
    {
        switch (call)
        {
            case BootPristine boot:
                _waiting = await WaitingGuest.BootAsync(boot.Plan, this);
                break;
            case StartMachine start:
                Start(start);
                break;
            case ReadStats stats:
                return AnswerTo(stats, await Monitor.ReadStatsAsync(CancellationToken.None));
            case ReadTrace trace:
                return AnswerTo(trace, await ReadTraceAsync());
            case NameExits naming:
                await Monitor.NameExitsAsync(naming.On, CancellationToken.None);
                break;
            case GiveOrder order:
                await Monitor.OrderAsync(order.Order, CancellationToken.None);
                break;
            case Freeze freeze:
                await Monitor.FreezeAsync(freeze.Folder);
                break;
            case Thaw:
                await Monitor.ThawAsync();
                break;
            default:
                throw new MiniVmmException($"The monitor in the lab does not know the call {call.GetType().Name}.");
        }

        return [];
    }

    private void Start(StartMachine start)
    {
        MachinePlan plan = start.Plan;
        using Socket console = Bridge(ParcelKind.Console);
        using Socket channel = Bridge(ParcelKind.Channel);
        using Socket? network = plan.Devices.OfType<NetPlan>().Any() ? Bridge(ParcelKind.Network) : null;
        var ends = new MachineEnds(console, channel)
        {
            Network = network,
            Debugger = plan.Debug is null ? null : Bridge(ParcelKind.Debugger),
            Shares = [.. plan.Devices.OfType<SharePlan>().Select(share => MailboxClient.InLab(share.Number))],
        };

        _monitor = LocalMonitor.Start(plan, ends.ToLinks(this), OriginOf(start));
        confine(plan.Devices.SelectMany(device => device.ExtraSystemCalls()));
        _ = ReportEndAsync();
    }

    private MachineOrigin OriginOf(StartMachine start)
    {
        if (start.CheckpointFolder is not null)
        {
            return new MachineOrigin.Frozen(start.CheckpointFolder);
        }

        return _waiting is null ? new MachineOrigin.Kernel() : new MachineOrigin.Waiting(_waiting);
    }

    private Socket Bridge(ParcelKind kind)
    {
        (Socket near, Socket far) = SocketPair.Create();
        _ = _relay.BridgeAsync(kind, near);
        return far;
    }

    private async Task<byte[]> ReadTraceAsync()
    {
        using var trace = new MemoryStream();
        await Monitor.WriteTraceAsync(trace, CancellationToken.None);
        return trace.ToArray();
    }

    private async Task ReportEndAsync() => Tell(new MachineEnded(await Monitor.Ended));

    private void Tell(MonitorNews news) => _relay.Post(ParcelKind.News, MonitorJson.Write(news));
}
