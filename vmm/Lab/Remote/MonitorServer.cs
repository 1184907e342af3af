using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Shares;
using MiniVmm.Lab.Window;
using MiniVmm.Monitors;
using MiniVmm.Plans;
using MiniVmm.Saving;

namespace MiniVmm.Lab.Remote;

/// <summary>The lab's side of a <see cref="LabMonitor"/>: passes each call to a <see cref="LocalMonitor"/>, until the caller hangs up.</summary>
internal sealed class MonitorServer : ILogger, IDisposable
{
    public const string Subcommand = "monitor";

    private readonly Relay _relay;
    private readonly Action<IEnumerable<uint>> _confine;
    private readonly LabWindow _window;
    private readonly MachineEnds _ends;
    private readonly DuctPump _pump;

    /// <summary>It is never disposed of, since the lab is killed sooner than KVM could take it apart.</summary>
    private WaitingGuest? _waiting;

    private LocalMonitor? _monitor;

    /// <summary>Does all that needs no plan, which a saved lab then has done already.</summary>
    /// <param name="input">From the caller.</param>
    /// <param name="output">To the caller.</param>
    /// <param name="windowAddress">See <see cref="WindowLayout"/>.</param>
    /// <param name="confine">Called once the machine runs, with the system calls that its devices need.</param>
    public MonitorServer(Stream input, Stream output, long windowAddress, Action<IEnumerable<uint>> confine)
    {
        _relay = new Relay(input, output);
        _confine = confine;
        _window = new LabWindow(windowAddress);

        List<Socket> pumped = [];
        _ends = new MachineEnds(Console: Pumped(), Channel: Pumped()) { Network = Pumped(), Debugger = Pumped() };
        _ends = _ends with { Lans = [.. Enumerable.Range(0, LinkPlan.MostLinks).Select(_ => Pumped())] };
        _pump = _window.StartPump(pumped.Select(socket => socket.SafeHandle));
        foreach (Socket socket in pumped)
        {
            socket.Dispose();
        }

        Socket Pumped()
        {
            (Socket near, Socket far) = SocketPair.Create();
            pumped.Add(near);
            return far;
        }
    }

    private LocalMonitor Monitor => _monitor ?? throw new MiniVmmException("The lab has no machine.");

    /// <summary>What starts one in a lab.</summary>
    public static CommandRequest Command(string executable, LabHost lab) =>
        CommandRequest.Of(executable, Subcommand, $"{lab.WindowAddress}") with
        {
            // 4 MiB, so that a start needs no collection. The collector is much code to translate.
            Environment = ["DOTNET_GCgen0size=400000"u8.ToArray(), "DOTNET_GCgen0MaxBudget=400000"u8.ToArray()],
        };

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

        _pump.Dispose();
        Tell(new MonitorClosed(_monitor?.DisksWithLoss ?? []));
        _relay.Close();
        await _relay.Sent;
    }

    public void Dispose()
    {
        _pump.Dispose();
        _window.Dispose();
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
                Rehearsal.Run(boot.Plan);
                break;
            case StartMachine start:
                Start(start);
                break;
            case ExpectShortage shortage:
                Monitor.ExpectShortage(shortage.IsShort);
                break;
            case ReadStats stats:
                return AnswerTo(stats, await Monitor.ReadStatsAsync(CancellationToken.None));
            case ReadTrace trace:
                return AnswerTo(trace, await ReadTraceAsync());
            case DescribeVcpus places:
                return AnswerTo(places, await Monitor.DescribeVcpusAsync(CancellationToken.None));
            case NameExits naming:
                await Monitor.NameExitsAsync(naming.On, CancellationToken.None);
                break;
            case GiveOrder order:
                await Monitor.OrderAsync(order.Order, CancellationToken.None);
                break;
            case SetPaused pause:
                await Monitor.SetPausedAsync(pause.On);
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
        MachineEnds ends = _ends with { Shares = ReachShares(plan) };

        // The machine keeps its own copies of these.
        using (ends.Console)
        using (ends.Channel)
        using (ends.Network)
        {
            _monitor = LocalMonitor.Start(plan, ends.ToLinks(this), OriginOf(start));
        }

        foreach (Socket lan in ends.Lans)
        {
            lan.Dispose();
        }

        _confine(plan.Devices.SelectMany(device => device.ExtraSystemCalls()));
        _ = ReportEndAsync();
    }

    // With LINQ, the runtime would load its types here, in every warm start.
    private List<IFileServer> ReachShares(MachinePlan plan)
    {
        List<IFileServer> shares = [];
        foreach (DevicePlan device in plan.Devices)
        {
            if (device is SharePlan share)
            {
                shares.Add(MailboxClient.Through(_window, share.Number));
            }
        }

        return shares;
    }

    private MachineOrigin OriginOf(StartMachine start)
    {
        if (start.CheckpointFolder is not null)
        {
            return new MachineOrigin.Frozen(start.CheckpointFolder);
        }

        return _waiting is null ? new MachineOrigin.Kernel() : new MachineOrigin.Waiting(_waiting);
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
