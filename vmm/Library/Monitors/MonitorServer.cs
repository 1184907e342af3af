using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Debugging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab;
using MiniVmm.Machines;
using MiniVmm.Plans;
using MiniVmm.Saving;

namespace MiniVmm.Monitors;

/// <summary>The lab's side of a <see cref="LabMonitor"/>: runs the machine that the caller plans, until the caller hangs up.</summary>
internal sealed class MonitorServer(Relay relay) : ILogger
{
    /// <param name="onStarted">Called with the devices once the machine runs.</param>
    public async Task ServeAsync(Action<IEnumerable<DevicePlan>> onStarted)
    {
        try
        {
            Parcel first = await relay.Messages.ReadAsync();

            // It is never disposed of, since the lab is killed sooner than KVM could take it apart.
            WaitingGuest? waiting = first.Kind == ParcelKind.Boot ? await BootAsync(MonitorJson.Read<MachinePlan>(first.Payload)) : null;
            MachinePlan plan = MonitorJson.Read<MachinePlan>((waiting is null ? first : await relay.Messages.ReadAsync()).Payload);
            await using Machine monitor = Start(plan, waiting);
            onStarted(plan.Devices);
            relay.Post(ParcelKind.Plan, []);
            _ = ReportEndAsync(monitor);
            await foreach (Parcel request in relay.Messages.ReadAllAsync())
            {
                if (request.Kind == ParcelKind.DiskNews)
                {
                    DiskNews news = MonitorJson.Read<DiskNews>(request.Payload);
                    monitor.Devices.Select(device => device.Model).OfType<BlockDevice>().Single(disk => disk.Spec.Path == news.PathInLab).Report(news.Condition);
                    continue;
                }
                if (request.Kind == ParcelKind.DiskOrder)
                {
                    MonitorJson.Read<DiskOrder>(request.Payload).CarryOut(monitor);
                    relay.Post(request.Kind, []);
                    continue;
                }
                relay.Post(request.Kind, await AnswerAsync(request.Kind, monitor));
            }
        }
        catch (MiniVmmException refusal)
        {
            relay.Post(ParcelKind.Refusal, Encoding.UTF8.GetBytes(refusal.Message));
        }

        relay.Post(ParcelKind.Closed, []);
        relay.Close();
        await relay.Sent;
    }

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Debug;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        relay.Post(ParcelKind.Log, [(byte)logLevel, .. Encoding.UTF8.GetBytes(formatter(state, exception))]);

    private static async Task<byte[]> AnswerAsync(ParcelKind request, Machine monitor)
    {
        if (request == ParcelKind.Stats)
        {
            return MonitorJson.Write(await monitor.ReadStatsAsync(default));
        }

        using var trace = new MemoryStream();
        await monitor.WriteTraceAsync(trace, default);
        return trace.ToArray();
    }

    private async Task<WaitingGuest> BootAsync(MachinePlan pristine)
    {
        WaitingGuest waiting = await WaitingGuest.BootAsync(pristine, this);
        relay.Post(ParcelKind.Boot, []);
        return waiting;
    }

    private Machine Start(MachinePlan plan, WaitingGuest? waiting)
    {
        using Socket console = Bridge(ParcelKind.Console), channel = Bridge(ParcelKind.Channel);
        using Socket? link = plan.Devices.OfType<NetPlan>().Any() ? Bridge(ParcelKind.Network) : null;
        plan = plan with { Devices = [.. plan.Devices.Select(device => device is NetPlan net ? net with { Link = link!.SafeHandle } : device)] };
        plan = plan.Debug is { } debug ? plan with { Debug = debug with { Debugger = new GdbServer(Bridge(ParcelKind.Debugger), debug, this) } } : plan;
        return waiting?.Start(plan, console.SafeHandle, channel.SafeHandle, this) ?? Machine.Start(plan, console.SafeHandle, channel.SafeHandle, this);
    }

    private Socket Bridge(ParcelKind kind)
    {
        (Socket near, Socket far) = SocketPair.Create();
        _ = relay.BridgeAsync(kind, near);
        return far;
    }

    private async Task ReportEndAsync(Machine monitor) =>
        relay.Post(ParcelKind.Ended, MonitorJson.Write(await monitor.Ended));
}
