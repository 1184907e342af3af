using System.Buffers.Binary;
using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.States;

namespace MiniVmm.Lab;

/// <summary>
/// Restores a lab from a saved state, which it first makes if there is none. The lab that is saved has no disk or share and has mounted nothing:
/// only the restored one is given those. If any step fails, the lab boots cold.
/// </summary>
internal sealed partial class LabStarter(LabOptions options, string emulator, BootFiles boot, GuestKit kit, ILogger log)
{
    private const string Devices = "devices";

    /// <summary>The kernel's table of pages is part of a state, and takes a 64th of the memory.</summary>
    private const long MostWarmMemory = 64 * Sizes.GiB;

    private readonly LabStates _states = new(StateCache.Beside(kit.Folder));

    private LabOptions Pristine => options with { Images = [], Mailboxes = null };

    private StateKey Key => boot.Initrds.Append(boot.Kernel).Append(emulator).Aggregate(
        new StateKey("lab").With("shape", $"{options.Cpus} {options.MemoryBytes} {options.Nodes}").With("clock", LabStates.ClockRate),
        (key, file) => key.WithFile(file));

    public static async Task<LabHost> StartAsync(LabOptions options, GuestKit kit, ILogger log, CancellationToken cancellation)
    {
        options.Check();
        string emulator = LabHost.FindEmulator()
            ?? throw new MiniVmmException($"The lab needs {QemuCommand.Program}, which is not on PATH. Run: sudo apt-get install qemu-system-x86");
        var starter = new LabStarter(options, emulator, await kit.PrepareLabAsync(cancellation), kit, log);
        return (options is { Warm: true, MemoryBytes: <= MostWarmMemory } ? await starter.TryWarmAsync(cancellation) : null)
            ?? await starter.BootAsync(cancellation);
    }

    private static bool IsSetback(Exception error) => error is MiniVmmException or IOException or UnauthorizedAccessException or SocketException or ArgumentOutOfRangeException;

    private async Task<LabHost> BootAsync(CancellationToken cancellation)
    {
        using var files = new LabFiles();
        string[] arguments = [.. QemuCommand.Memory(options), .. QemuCommand.Boot(boot.Kernel, files.Concatenate(boot.Initrds))];
        return await OpenAsync(await LaunchAsync(options, arguments, lab => lab.Agent.Ready), isRestored: false, cancellation);
    }

    private async Task<LabHost?> TryWarmAsync(CancellationToken cancellation)
    {
        StateKey key = Key;
        string? found = _states.Find(key, out bool isRefused);
        try
        {
            return !isRefused && (found ?? await SaveAsync(key, cancellation)) is { } state ? await RestoreAsync(state, cancellation) : null;
        }
        catch (Exception error) when (IsSetback(error))
        {
            LogSetback(log, error.Message);
            _states.Forget(key, refusal: found is null ? error.Message : null);
            return null;
        }
    }

    private async Task<string?> SaveAsync(StateKey key, CancellationToken cancellation)
    {
        using StateDraft? draft = _states.Begin(key);
        if (draft is null)
        {
            return null;
        }

        using var memory = new LabMemory(options.Nodes);
        using (var files = new LabFiles())
        {
            string[] arguments = [.. QemuCommand.Memory(options, memory.PathOf, writesThrough: true), .. QemuCommand.Boot(boot.Kernel, files.Concatenate(boot.Initrds))];
            await using LabHost lab = await LaunchAsync(Pristine, arguments, lab => lab.Agent.Ready);
            await lab.AwaitStartAsync(cancellation);
            await lab.SaveAsync(files.Open(Path.Join(draft.Folder, Devices), FileMode.CreateNew)).WaitAsync(cancellation);
        }

        memory.Save(draft.Folder);
        return draft.Publish() ?? throw new MiniVmmException("The state does not fit into the cache.");
    }

    private async Task<LabHost> RestoreAsync(string state, CancellationToken cancellation)
    {
        using var files = new LabFiles();
        string devices = files.Open(Path.Join(state, Devices));
        string[] arguments = [.. QemuCommand.Memory(options, node => files.Open(LabMemory.FileOf(state, node))), "-incoming", "defer"];
        return await OpenAsync(await LaunchAsync(options, arguments, lab => lab.Control.LoadAsync(devices)), isRestored: true, cancellation);
    }

    private async Task<LabHost> LaunchAsync(LabOptions lab, string[] arguments, Func<LabHost, Task> start)
    {
        var disks = new LabDisks(lab.Images, log);
        var control = new QemuControl();
        try
        {
            string[] command = [emulator, .. QemuCommand.Arguments(lab, disks, kit.Folder), .. control.EmulatorArguments, .. arguments];
            return new LabHost(lab, disks, await TetheredProcess.StartAsync("KILL", command), control, start, log);
        }
        catch
        {
            control.Dispose();
            disks.Dispose();
            throw;
        }
    }

    private async Task<LabHost> OpenAsync(LabHost lab, bool isRestored, CancellationToken cancellation)
    {
        try
        {
            await lab.AwaitStartAsync(cancellation);
            await lab.WatchAsync(lab.Agent.OpenLabAsync(Opening(isRestored), cancellation));
            return lab;
        }
        catch
        {
            await lab.DisposeAsync();
            throw;
        }
    }

    /// <summary>A <c>struct lab_opening</c>.</summary>
    private byte[] Opening(bool isRestored)
    {
        const int UnwrittenOffset = 8, NewDevicesOffset = 12, SeedOffset = 16, SeedBytes = 32;
        byte[] opening = [.. new byte[SeedOffset + SeedBytes], .. Encoding.UTF8.GetBytes(LabHost.PathInLab(kit.Folder)), 0];
        BinaryPrimitives.WriteInt64LittleEndian(opening, (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick);
        BinaryPrimitives.WriteInt32LittleEndian(opening.AsSpan(UnwrittenOffset), options.Images.Count == 0 ? 0 : (int)LabDisks.MostUnwritten);
        BinaryPrimitives.WriteInt32LittleEndian(opening.AsSpan(NewDevicesOffset), isRestored && (options.Images.Count > 0 || options.Mailboxes is not null) ? 1 : 0);
        using FileStream random = new("/dev/urandom", FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
        random.ReadExactly(opening.AsSpan(SeedOffset, SeedBytes));
        return opening;
    }

    [LoggerMessage(LogLevel.Debug, "The lab cannot start from this saved state. {Reason}")]
    private static partial void LogSetback(ILogger logger, string reason);
}
