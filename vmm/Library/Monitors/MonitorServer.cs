using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Debugging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Wiring;
using MiniVmm.Exits;
using MiniVmm.Lab;
using MiniVmm.Machines;
using MiniVmm.Plans;
using MiniVmm.Saving;

namespace MiniVmm.Monitors;

/// <summary>The lab's side of a <see cref="LabMonitor"/>: runs the machine that the caller plans, until the caller hangs up.</summary>
internal sealed class MonitorServer(Relay relay) : ILogger
{
    private FrozenMachine? _frozen;

    /// <param name="onStarted">Called with the devices once the machine runs.</param>
    public async Task ServeAsync(Action<IEnumerable<DevicePlan>> onStarted)
    {
        try
        {
            Parcel first = await relay.Messages.ReadAsync();

            // It is never disposed of, since the lab is killed sooner than KVM could take it apart.
            WaitingGuest? waiting = first.Kind == ParcelKind.Boot ? await BootAsync(MonitorJson.Read<MachinePlan>(first.Payload)) : null;
            string? checkpoint = first.Kind == ParcelKind.Origin ? ByteText.Decode(first.Payload) : null;
            MachinePlan plan = MonitorJson.Read<MachinePlan>((first.Kind == ParcelKind.Plan ? first : await relay.Messages.ReadAsync()).Payload);
            await using Machine monitor = await ExitTracer.AsPlannedAsync(Start(plan, waiting, checkpoint), plan);
            onStarted(plan.Devices);
            relay.Post(ParcelKind.Plan, []);
            _ = ReportEndAsync(monitor);
            await foreach (Parcel request in relay.Messages.ReadAllAsync())
            {
                if (await AnswerAsync(request, monitor) is { } answer)
                {
                    relay.Post(request.Kind, answer);
                }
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

    private static async Task<byte[]> TraceOfAsync(Machine monitor)
    {
        using var trace = new MemoryStream();
        await monitor.WriteTraceAsync(trace, default);
        return trace.ToArray();
    }

    /// <returns>Null for a request that takes no answer.</returns>
    private async Task<byte[]?> AnswerAsync(Parcel request, Machine monitor)
    {
        switch (request.Kind)
        {
            case ParcelKind.DiskNews:
                DiskNews news = MonitorJson.Read<DiskNews>(request.Payload);
                monitor.Devices.Select(device => device.Model).OfType<BlockDevice>().Single(disk => disk.Spec.Path == news.PathInLab).Report(news.Condition);
                return null;
            case ParcelKind.DiskOrder:
                MonitorJson.Read<DiskOrder>(request.Payload).CarryOut(monitor);
                return [];
            case ParcelKind.Freeze:
                return await FreezeAsync(monitor, ByteText.Decode(request.Payload));
            case ParcelKind.Thaw:
                _frozen?.Dispose();
                return null;
            case ParcelKind.Stats:
                return MonitorJson.Write(await monitor.ReadStatsAsync(default));
            default:
                return await TraceOfAsync(monitor);
        }
    }

    private async Task<byte[]> FreezeAsync(Machine monitor, string folder)
    {
        try
        {
            _frozen = await FrozenMachine.SaveAsync(monitor, folder);
            return [];
        }
        catch (MiniVmmException failure)
        {
            return Encoding.UTF8.GetBytes(failure.Message);
        }
    }

    private async Task<WaitingGuest> BootAsync(MachinePlan pristine)
    {
        WaitingGuest waiting = await WaitingGuest.BootAsync(pristine, this);
        relay.Post(ParcelKind.Boot, []);
        return waiting;
    }

    private Machine Start(MachinePlan plan, WaitingGuest? waiting, string? checkpoint)
    {
        using Socket console = Bridge(ParcelKind.Console), channel = Bridge(ParcelKind.Channel);
        using Socket? link = plan.Devices.OfType<NetPlan>().Any() ? Bridge(ParcelKind.Network) : null;
        plan = plan with { Devices = [.. plan.Devices.Select(device => device is NetPlan net ? net with { Link = link!.SafeHandle } : device)] };
        plan = plan.Debug is { } debug ? plan with { Debug = debug with { Debugger = new GdbServer(Bridge(ParcelKind.Debugger), debug, this) } } : plan;
        return checkpoint is not null
            ? FrozenMachine.Start(checkpoint, plan, console.SafeHandle, channel.SafeHandle, this)
            : waiting?.Start(plan, console.SafeHandle, channel.SafeHandle, this) ?? Machine.Start(plan, console.SafeHandle, channel.SafeHandle, this);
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
