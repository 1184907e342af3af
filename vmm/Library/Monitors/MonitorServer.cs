using System.Net.Sockets;
using System.Text;
using System.Text.Json;
using Microsoft.Extensions.Logging;
using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>The lab's side of a <see cref="LabMonitor"/>: runs the machine that the caller plans, until the caller hangs up.</summary>
internal sealed class MonitorServer(Relay relay) : ILogger
{
    /// <param name="onStarted">Called once the machine runs.</param>
    public async Task ServeAsync(Action onStarted)
    {
        try
        {
            Parcel first = await relay.Messages.ReadAsync();
            await using LocalMonitor monitor = Start(JsonSerializer.Deserialize(first.Payload, MonitorJson.Default.MachinePlan)!);
            onStarted();
            relay.Post(ParcelKind.Plan, []);
            _ = ReportEndAsync(monitor);
            await foreach (Parcel request in relay.Messages.ReadAllAsync())
            {
                relay.Post(request.Kind, await AnswerAsync(request.Kind, monitor));
            }
        }
        catch (MiniVmmException refusal)
        {
            relay.Post(ParcelKind.Refusal, Encoding.UTF8.GetBytes(refusal.Message));
        }

        relay.Close();
        await relay.Sent;
    }

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Debug;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        relay.Post(ParcelKind.Log, [(byte)logLevel, .. Encoding.UTF8.GetBytes(formatter(state, exception))]);

    private static async Task<byte[]> AnswerAsync(ParcelKind request, LocalMonitor monitor)
    {
        if (request == ParcelKind.Stats)
        {
            return JsonSerializer.SerializeToUtf8Bytes(await monitor.ReadStatsAsync(default), MonitorJson.Default.MachineStats);
        }

        using var trace = new MemoryStream();
        await monitor.WriteTraceAsync(trace, default);
        return trace.ToArray();
    }

    private LocalMonitor Start(MachinePlan plan) => new(plan, Bridge(ParcelKind.Console), Bridge(ParcelKind.Channel), this);

    private Socket Bridge(ParcelKind kind)
    {
        (Socket near, Socket far) = SocketPair.Create();
        _ = relay.BridgeAsync(kind, near);
        return far;
    }

    private async Task ReportEndAsync(LocalMonitor monitor) =>
        relay.Post(ParcelKind.Ended, JsonSerializer.SerializeToUtf8Bytes(await monitor.Ended, MonitorJson.Default.MachineEnd));
}
