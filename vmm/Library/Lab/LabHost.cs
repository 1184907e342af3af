using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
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
    private readonly Task _watching;
    private volatile bool _stopping;
    private int _disposed;

    private LabHost(LabOptions options, LabDisks disks, TetheredProcess emulator, ILogger log)
    {
        _options = options;
        Disks = disks;
        _emulator = emulator;
        _lastLines = LastLines.ReadAsync(emulator.Process.StandardError.BaseStream);
        Agent = new AgentClient(new ProcessChannel(emulator.Process), log);
        _watching = WatchHealthAsync();
    }

    public AgentClient Agent { get; }

    public LabDisks Disks { get; }

    /// <summary>Faults, with the lab's last kernel lines, if it dies or freezes. It never ends otherwise.</summary>
    public Task Failure => _failure.Task;

    public static string? FindEmulator() =>
        (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':').Select(folder => Path.Join(folder, QemuCommand.Program)).FirstOrDefault(File.Exists);

    public static async Task<LabHost> StartAsync(LabOptions options, GuestKit kit, ILogger log, CancellationToken cancellation)
    {
        options.Check();
        string program = FindEmulator()
            ?? throw new MiniVmmException($"The lab needs {QemuCommand.Program}, which is not on PATH. Run: sudo apt-get install qemu-system-x86");
        BootFiles boot = await kit.PrepareLabAsync(cancellation).ConfigureAwait(false);

        using FileStream initramfs = Concatenate(boot.Initrds);
        var disks = new LabDisks(options.Images, log);
        LabHost lab;
        try
        {
            List<string> arguments = QemuCommand.Arguments(options, disks, kit.Folder, boot.Kernel, $"/proc/{Environment.ProcessId}/fd/{initramfs.SafeFileHandle.DangerousGetHandle()}");
            lab = new LabHost(options, disks, await TetheredProcess.StartAsync("KILL", [program, .. arguments]).ConfigureAwait(false), log);
        }
        catch
        {
            disks.Dispose();
            throw;
        }

        try
        {
            await lab.WatchAsync(lab.Agent.Ready.WaitAsync(cancellation)).ConfigureAwait(false);
            EmulatedCpus.KeepApart(lab._emulator.Process.Id, options.Cpus);
            await lab.WatchAsync(lab.CacheKitAsync(kit.Folder, cancellation)).ConfigureAwait(false);
            return lab;
        }
        catch
        {
            await lab.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>The path by which the lab reaches a host file. It differs only where the lab has a folder of its own, such as /dev/shm.</summary>
    public static string PathInLab(string hostPath)
    {
        string path = RealPath.Of(hostPath);
        return LabsOwnFolders.Any(folder => (path + "/").StartsWith(folder, StringComparison.Ordinal)) ? HostTree + path : Path.GetFullPath(hostPath);
    }

    /// <summary>Awaits work that depends on the lab. If the lab fails, that is what is thrown.</summary>
    public async Task WatchAsync(Task work)
    {
        await Task.WhenAny(work, Failure).ConfigureAwait(false);
        if (!work.IsCompletedSuccessfully && Agent.Closed.IsCompleted)
        {
            await _watching.ConfigureAwait(false);
        }

        await (Failure.IsFaulted && !work.IsCompletedSuccessfully ? Failure : work).ConfigureAwait(false);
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

    public async ValueTask DisposeAsync()
    {
        if (Interlocked.Exchange(ref _disposed, 1) == 0)
        {
            _stopping = true;
            _emulator.Process.Kill();
            await Task.WhenAll(_emulator.Exited, _lastLines, _watching).ConfigureAwait(false);
            await Agent.DisposeAsync().ConfigureAwait(false);
            _emulator.Process.StandardError.Dispose();
            _emulator.Process.Dispose();
            Disks.Dispose();
        }
    }

    /// <summary>
    /// Uncached, 9p moves one page a message, and loading a kernel takes longer than booting it.
    /// A part of the kit never changes once it is there, so it can be cached. If the mount fails, the lab is only slower.
    /// </summary>
    private async Task CacheKitAsync(string folder, CancellationToken cancellation)
    {
        using AgentCommand mount = Agent.Start(CommandRequest.Of(
            "/bin/mount", "-n", "-t", "9p", "-o", "trans=virtio,version=9p2000.L,msize=512000,cache=loose",
            QemuCommand.KitShare, PathInLab(folder)));
        await mount.CaptureAsync(cancellation).ConfigureAwait(false);
    }

    /// <summary>QEMU takes one file. This one has no name, so nothing is left behind however we end.</summary>
    private static FileStream Concatenate(IEnumerable<string> archives)
    {
        var whole = new FileStream(Path.GetTempFileName(), FileMode.Open, FileAccess.Write, FileShare.Delete, bufferSize: 0);
        File.Delete(whole.Name);
        foreach (string archive in archives)
        {
            using FileStream part = File.OpenRead(archive);
            part.CopyTo(whole);
        }

        return whole;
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

    private async Task WatchHealthAsync()
    {
        TimeSpan patience = StartPatience;
        Task answer = Agent.Ready;
        while (await EndsWithinAsync(answer, patience).ConfigureAwait(false) && answer.IsCompletedSuccessfully)
        {
            await ((Task)Agent.Closed).WaitAsync(PingInterval).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            (answer, patience) = (Agent.PingAsync(CancellationToken.None), _options.Patience);
        }

        if (!_stopping)
        {
            _failure.SetException(await EndWithFailureAsync(answer.Exception?.InnerException switch
            {
                null => $"froze: it gave no answer for {patience.TotalSeconds:0} s",
                MiniVmmException refusal => $"failed ({refusal.Message})",
                _ => "died",
            }).ConfigureAwait(false));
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
