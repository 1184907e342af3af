using System.Net;
using System.Net.Sockets;
using System.Text.Json;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.NetStack;

namespace MiniVmm.Networking;

/// <summary>One guest's network stack, in a process on the real host even where the machine runs in the lab.</summary>
internal sealed partial class HostNetwork : IDisposable
{
    public const int MostPorts = PortNews.Most;

    /// <summary>The hidden subcommand that runs the stack.</summary>
    public const string Subcommand = "network-stack";

    private static readonly TimeSpan EndPatience = TimeSpan.FromSeconds(2);

    private readonly SpawnedProcess _process;
    private readonly Socket _control;
    private readonly Task _watching;
    private readonly TaskCompletionSource _failed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private bool _ending;

    /// <summary>Starts the stack and takes the ports, so that one that is in use is refused before anything boots.</summary>
    /// <param name="settings">From <see cref="Describe"/>.</param>
    /// <param name="executable">The native <c>minivmm</c>.</param>
    /// <param name="log">Hears of each free port that was taken, and of a stack that dies.</param>
    public HostNetwork(StackSettings settings, string executable, ILogger log)
    {
        (Link, Socket farLink) = SocketPair.Create();
        (_control, Socket farControl) = SocketPair.Create();
        try
        {
            using (farLink)
            using (farControl)
            {
                // None of the caller's other variables: the guest could come to read them.
                string[] environment = Environment.GetEnvironmentVariable("LD_LIBRARY_PATH") is { } path ? [$"LD_LIBRARY_PATH={path}"] : [];
                string[] command = [executable, Subcommand, JsonSerializer.Serialize(settings, StackJson.Default.StackSettings)];
                _process = new SpawnedProcess(command, environment, farLink.SafeHandle, farControl.SafeHandle);
            }

            StackAnswer answer = ReadAnswer();
            Ports = [.. settings.Forwards.Zip(answer.HostPorts, (forward, port) => forward with { HostPort = port })];
            foreach (int port in answer.TakenOnIpv6)
            {
                LogTakenOnIpv6(log, port);
            }
        }
        catch
        {
            Link.Dispose();
            _control.Dispose();
            throw;
        }

        foreach (Forward port in settings.Forwards.Zip(Ports).Where(pair => pair.First.HostPort == 0).Select(pair => pair.Second))
        {
            IPEndPoint place = port.Place();
            LogPublished(log, port.GuestPort, port.Udp ? "/udp" : "", place);
        }

        _watching = WatchAsync(log);
    }

    /// <summary>For the device, or for the relay that leads to it.</summary>
    public Socket Link { get; }

    /// <summary>In the order in which they were asked for, with the host's ports filled in.</summary>
    public IReadOnlyList<Forward> Ports { get; }

    /// <summary>Completes if the stack dies, once that has been logged.</summary>
    public Task Failed => _failed.Task;

    /// <summary>What the options ask for, checked. Null if that is no network.</summary>
    public static StackSettings? Describe(NetworkAccess access, IReadOnlyList<PortSpec> ports, bool guestHasAgent)
    {
        string? fault = !Enum.IsDefined(access) ? $"{access} is not a kind of network. Use one of NetworkAccess's."
            : ports.Count > MostPorts ? $"{ports.Count} ports are published, and the most is {MostPorts}. Leave some out."
            : ports.FirstOrDefault(port => port is not { GuestPort: > 0 and <= ushort.MaxValue, HostPort: >= 0 and <= ushort.MaxValue }) is { } wild
                ? $"Port '{wild.HostPort}:{wild.GuestPort}' is out of range. Give numbers from 1 to {ushort.MaxValue}, or 0 for a free port of the host's."
            : ports.FirstOrDefault(port => port.HostAddress is null or { IsIPv4MappedToIPv6: true }) is { } foreign
                ? $"Port {foreign.GuestPort}: '{foreign.HostAddress}' is not an address to listen at. Give one of this host's, as in 127.0.0.1 or ::1."
            : null;
        return fault is not null ? throw new MiniVmmException(fault)
            : access == NetworkAccess.None && ports.Count == 0 ? null
            : new StackSettings(access == NetworkAccess.HostLoopback, guestHasAgent, [.. ports.Select(ForwardOf)]);
    }

    /// <summary>Where a client on this host finds one of the guest's ports.</summary>
    /// <exception cref="MiniVmmException">That port is not published, or the stack has died.</exception>
    public static IPEndPoint Locate(HostNetwork? network, int guestPort, bool udp)
    {
        Forward port = network?.Ports.FirstOrDefault(each => each.GuestPort == guestPort && each.Udp == udp)
            ?? throw new MiniVmmException($"The guest's {(udp ? "UDP" : "TCP")} port {guestPort} is not published. Add it to VmOptions.Ports.");
        if (network.Failed.IsCompleted)
        {
            throw new MiniVmmException("The guest's network stack has died, as the logger was told. Start the guest again.");
        }

        IPEndPoint place = port.Place();
        if (place.Address.Equals(IPAddress.Any))
        {
            place.Address = IPAddress.Loopback;
        }
        else if (place.Address.Equals(IPAddress.IPv6Any))
        {
            place.Address = IPAddress.IPv6Loopback;
        }

        return place;
    }

    /// <summary>Once this returns, the process is gone and its ports are free.</summary>
    public void Dispose()
    {
        if (Interlocked.Exchange(ref _ending, true))
        {
            return;
        }

        Link.Dispose();
        _control.Shutdown(SocketShutdown.Send);
        if (!_watching.Wait(EndPatience))
        {
            _process.Kill();
            _watching.Wait();
        }

        _control.Dispose();
    }

    private static Forward ForwardOf(PortSpec port) => new(port.HostAddress.ToString(), port.HostPort, port.GuestPort, port.Udp);

    [LoggerMessage(LogLevel.Information, "the guest's port {GuestPort}{Protocol} is published at {Place}")]
    private static partial void LogPublished(ILogger log, int guestPort, string protocol, IPEndPoint place);

    [LoggerMessage(LogLevel.Warning, "another program has [::1]:{Port}, so a client of 'localhost' may reach it and not the guest. Connect to 127.0.0.1, or choose another port.")]
    private static partial void LogTakenOnIpv6(ILogger log, int port);

    [LoggerMessage(LogLevel.Error, "the network stack (libslirp, process {Id}) ended with {How}, so the guest has lost its network. Run again; if nobody killed it, report this with your libslirp's version.")]
    private static partial void LogDied(ILogger log, int id, string how);

    private StackAnswer ReadAnswer()
    {
        using var reader = new StreamReader(new NetworkStream(_control, ownsSocket: false));
        StackAnswer? answer = reader.ReadLine() is { } line ? JsonSerializer.Deserialize(line, StackJson.Default.StackAnswer) : null;
        if (answer is { Refusal: null })
        {
            return answer;
        }

        string how = _process.Reap();
        throw new MiniVmmException(answer?.Refusal ?? $"The network stack ended with {how} as it started. Run 'minivmm doctor' to check this host.");
    }

    private async Task WatchAsync(ILogger log)
    {
        // It writes nothing more, so whatever comes is its end.
        await _control.ReceiveAsync(new byte[1]).ConfigureAwait(false);
        _process.Kill();
        string how = _process.Reap();
        if (!Volatile.Read(ref _ending))
        {
            LogDied(log, _process.Id, how);
            _failed.SetResult();
        }
    }
}
