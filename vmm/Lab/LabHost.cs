using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.States;
using MiniVmm.Text;

namespace MiniVmm.Lab;

/// <summary>An emulated host with a real /dev/kvm and the caller's files, under watch. It never outlives this process.</summary>
internal sealed class LabHost : IAsyncDisposable
{
    private const string HostTree = "/dev/.host";
    private static readonly string[] LabsOwnFolders = ["/dev/", "/proc/", "/sys/"];
    private static readonly TimeSpan StartPatience = TimeSpan.FromMinutes(2);
    private static readonly TimeSpan PingInterval = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(250);

    private readonly TaskCompletionSource _failure = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly LabOptions _options;
    private readonly TetheredProcess _emulator;
    private readonly Task<string> _lastLines;
    private readonly Task _started;
    private readonly Task _watching;
    private readonly TaskCompletionSource _unwatched = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly Suspension _suspension;
    private Task? _hostMounted;
    private volatile bool _stopping;
    private int _disposed;

    /// <summary>Takes over the disks, the emulator and its control. The lab takes frames once <paramref name="start"/> has ended.</summary>
    public LabHost(LabOptions options, LabDisks disks, TetheredProcess emulator, QemuControl control, Func<LabHost, Task> start, ILogger log)
    {
        _options = options;
        Disks = disks;
        Control = control;
        _emulator = emulator;
        _lastLines = LastLines.ReadAsync(emulator.Process.StandardError.BaseStream);
        Agent = new AgentClient(new ProcessChannel(emulator.Process), log);
        _started = StartOrCloseAsync(StartAsync(start));
        _watching = WatchHealthAsync();
        _suspension = Suspension.JoinHeld(standStill => _started.IsCompletedSuccessfully ? control.WhileStoppedAsync(standStill) : Task.CompletedTask);
    }

    public AgentClient Agent { get; }

    public LabDisks Disks { get; }

    public QemuControl Control { get; }

    /// <summary>Null until the lab has started.</summary>
    public EmulatedCpus? Cpus { get; private set; }

    public long WindowAddress => _options.WindowAddress;

    /// <summary>The running <see cref="LabOptions.Resident"/>, or null if the lab had to start without it.</summary>
    public AgentCommand? Resident { get; set; }

    /// <summary>Null for a lab that has booted.</summary>
    public UsedState? RestoredFrom { get; set; }

    /// <summary>Faults, with the lab's last kernel lines, if it dies or freezes. It never ends otherwise.</summary>
    public Task Failure => _failure.Task;

    public static string? FindEmulator() =>
        (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':').Select(folder => Path.Join(folder, QemuCommand.Executable)).FirstOrDefault(File.Exists);

    /// <summary>The path by which the lab reaches a host file. It differs only where the lab has a folder of its own, such as /dev/shm.</summary>
    public static string PathInLab(string hostPath)
    {
        string path = RealPath.Of(hostPath);
        return LabsOwnFolders.Any(folder => (path + "/").StartsWith(folder, StringComparison.Ordinal)) ? HostTree + path : Path.GetFullPath(hostPath);
    }

    /// <summary>The path of a host file where the lab has mounted the host's tree, and not made it its root.</summary>
    public static string PathInTree(string hostPath) => HostTree + RealPath.Of(hostPath);

    public Task AwaitStartAsync(CancellationToken cancellation) => WatchAsync(_started.WaitAsync(cancellation));

    /// <summary>Makes <see cref="PathInTree"/> lead to the host's files, which a lab with a resident has not mounted. Call it before the first use, and as often as you like.</summary>
    public Task MountHostAsync(CancellationToken cancellation)
    {
        if (Resident is null)
        {
            return Task.CompletedTask;
        }

        _hostMounted ??= MountTreeAsync("cache=mmap,directio", CancellationToken.None);
        return _hostMounted.WaitAsync(cancellation);
    }

    /// <summary>Has the host's files at <see cref="PathInTree"/> for the time of some work, in a lab that has not been opened. QEMU saves no lab that has 9p mounted.</summary>
    public async Task WithHostFilesAsync(Func<Task> work, CancellationToken cancellation)
    {
        await MountTreeAsync("cache=loose,ro", cancellation).ConfigureAwait(false);
        await work().ConfigureAwait(false);
        await RunAsync($"umount {HostTree}", [], cancellation).ConfigureAwait(false);
    }

    /// <summary>
    /// For much writing to the host's files while no guest runs. On a busy host, CPU 0 would take each of 9p's answers, and spin
    /// for a lock whose holder has lost its core to it. At other times it spares a guest's CPU those interrupts.
    /// </summary>
    public async Task WithFileInterruptsOnAWorkingCpuAsync(Func<Task> work)
    {
        const string Move = """for handler in /proc/irq/*/virtio*-requests; do echo $1 >"${handler%/*}/smp_affinity_list"; done""";
        await RunAsync(Move, ["1"], CancellationToken.None).ConfigureAwait(false);
        try
        {
            await work().ConfigureAwait(false);
        }
        finally
        {
            await RunAsync(Move, ["0"], CancellationToken.None).ConfigureAwait(false);
        }
    }

    /// <summary>Runs a script in the kit's shell, and throws if it fails.</summary>
    public async Task RunAsync(string script, IEnumerable<string> arguments, CancellationToken cancellation)
    {
        using AgentCommand command = Agent.Start(CommandRequest.KitScript(script, arguments));
        if (await WatchAsync(command.CaptureAsync(cancellation)).ConfigureAwait(false) is { Status: not 0 } failure)
        {
            throw new MiniVmmException($"The lab cannot reach the host's files: {GuestText.OneLine(failure.Error)}");
        }
    }

    /// <summary>Awaits work that depends on the lab. If the lab fails, that is what is thrown.</summary>
    public async Task WatchAsync(Task work)
    {
        await Task.WhenAny(work, Failure).ConfigureAwait(false);
        if (!work.IsCompletedSuccessfully && (Agent.Closed.IsCompleted || work.Exception?.InnerException is AgentGoneException))
        {
            await _watching.ConfigureAwait(false);
        }

        if (Failure.IsFaulted && !work.IsCompletedSuccessfully)
        {
            await Failure.ConfigureAwait(false);
        }

        await work.ConfigureAwait(false);
    }

    /// <inheritdoc cref="WatchAsync(Task)"/>
    public async Task<T> WatchAsync<T>(Task<T> work)
    {
        await WatchAsync((Task)work).ConfigureAwait(false);
        return await work.ConfigureAwait(false);
    }

    /// <summary>Lets the lab write back what it has cached, and power off.</summary>
    public async Task StopAsync()
    {
        _stopping = true;
        _ = Agent.PowerOffAsync();
        if (!await EndsWithinAsync(_emulator.Exited, _options.Patience).ConfigureAwait(false))
        {
            throw await EndWithFailureAsync("froze as it powered off").ConfigureAwait(false);
        }
    }

    /// <summary>Stops the lab for good, and saves all but its RAM. The pings end first: one that was unanswered would be answered after each restore.</summary>
    public async Task SaveAsync(string path)
    {
        _unwatched.SetResult();
        await WatchAsync(_watching).ConfigureAwait(false);
        Task saved = Failure.IsFaulted ? Failure : Control.SaveAsync(path);
        if (!await EndsWithinAsync(saved, _options.Patience).ConfigureAwait(false))
        {
            throw await EndWithFailureAsync("froze as it was saved").ConfigureAwait(false);
        }

        await saved.ConfigureAwait(false);
    }

    public async ValueTask DisposeAsync()
    {
        if (Interlocked.Exchange(ref _disposed, 1) == 0)
        {
            _stopping = true;
            _suspension.Dispose();
            _emulator.Process.Kill();
            await Task.WhenAll(_emulator.Exited, _lastLines, _watching).ConfigureAwait(false);
            await Agent.DisposeAsync().ConfigureAwait(false);
            _emulator.Process.StandardError.Dispose();
            _emulator.Process.Dispose();
            Control.Dispose();
            Disks.Dispose();
        }
    }

    /// <summary>Counts ticks and not the clock, so that time in which this process was stopped or starved is not held against the lab.</summary>
    private static async Task<bool> EndsWithinAsync(Task task, TimeSpan patience)
    {
        for (TimeSpan left = patience; left > TimeSpan.Zero && !task.IsCompleted; left -= Tick)
        {
            await task.WaitAsync(Tick).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        return task.IsCompleted;
    }

    private Task MountTreeAsync(string caching, CancellationToken cancellation) =>
        RunAsync($"mkdir -p {HostTree}; mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,{caching} host {HostTree}", [], cancellation);

    private async Task StartAsync(Func<LabHost, Task> start)
    {
        await start(this).ConfigureAwait(false);

        // CPU 0 does no work.
        int[] threads = await Control.FindCpuThreadsAsync().ConfigureAwait(false);
        Cpus = new EmulatedCpus(_emulator.Process.Id, threads[1..]);
        Cpus.KeepApart();
    }

    /// <summary>An emulator that ends at once never answers whatever else <paramref name="start"/> waits for.</summary>
    private async Task StartOrCloseAsync(Task start)
    {
        await Task.WhenAny(start, Agent.Closed).ConfigureAwait(false);
        if (!start.IsCompleted)
        {
            throw await Agent.Closed.ConfigureAwait(false);
        }

        await start.ConfigureAwait(false);
    }

    private async Task WatchHealthAsync()
    {
        TimeSpan patience = StartPatience;
        Task answer = _started;
        while (await EndsWithinAsync(answer, patience).ConfigureAwait(false) && answer.IsCompletedSuccessfully)
        {
            await ((Task)Task.WhenAny(Agent.Closed, _unwatched.Task)).WaitAsync(PingInterval).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (_unwatched.Task.IsCompleted)
            {
                return;
            }

            answer = Agent.PingAsync(CancellationToken.None);
            patience = _options.Patience;
        }

        if (!_stopping)
        {
            string what = answer.Exception?.InnerException switch
            {
                null => $"froze: it gave no answer for {patience.TotalSeconds:0} s",
                MiniVmmException refusal => $"failed ({refusal.Message})",
                _ => "died",
            };
            _failure.SetException(await EndWithFailureAsync(what).ConfigureAwait(false));
        }
    }

    private async Task<MiniVmmException> EndWithFailureAsync(string what)
    {
        _emulator.Process.Kill();
        string lines = await _lastLines.ConfigureAwait(false);
        return new MiniVmmException(
            $"The lab {what}. This is a fault of the emulated host and not of a guest: run it again, or use a machine with KVM. "
            + (lines.Length == 0 ? "Its kernel printed nothing." : $"Its last lines:\n{lines}"));
    }
}
