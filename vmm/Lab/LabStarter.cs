using System.Net.Sockets;
using System.Runtime.Intrinsics.X86;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Lab.Window;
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

    private readonly StateCache _states = StateCache.Beside(kit.Folder, LabQuirks.OfThisHost()).MadeBy(typeof(LabStarter), typeof(GuestKit));

    /// <summary>A lab counts the host CPU's cycles, at the rate that it measured as it booted. CPUs of one model differ in that, and so in their names.</summary>
    private static string ClockRate => string.Concat(Enumerable.Range(2, 3).Select(leaf => X86Base.CpuId(int.MinValue + leaf, 0)));

    public static async Task<LabHost> StartAsync(LabOptions options, GuestKit kit, ILogger log, CancellationToken cancellation)
    {
        options.Check();
        string emulator = LabHost.FindEmulator()
            ?? throw new MiniVmmException($"The lab needs {QemuCommand.Executable}, which is not on PATH. {Distribution.Here.Remedy("qemu-system-x86")}");
        var starter = new LabStarter(options, emulator, await kit.PrepareLabAsync(cancellation), kit, log);
        bool mayBeWarm = !options.BootsCold && options.MemoryBytes <= MostWarmMemory;
        LabHost? lab = null;
        if (mayBeWarm && options.Resident is not null)
        {
            lab = await starter.TryWarmAsync(options.Resident, cancellation);
        }

        if (mayBeWarm)
        {
            lab ??= await starter.TryWarmAsync(resident: null, cancellation);
        }

        return lab ?? await starter.BootAsync(cancellation);
    }

    private static bool IsSetback(Exception error) =>
        error is MiniVmmException or IOException or UnauthorizedAccessException or SocketException or ArgumentOutOfRangeException;

    private StateKey KeyOf(ILabResident? resident)
    {
        StateKey lab = _states.NewKey("lab")
            .With("clock", ClockRate)
            .With("shape", $"{options.Cpus} {options.MemoryBytes} {options.Nodes}")
            .WithFiles([.. boot.Initrds, boot.Kernel, emulator]);
        return resident?.Describe(lab) ?? lab;
    }

    private async Task<LabHost> BootAsync(CancellationToken cancellation)
    {
        using var files = new LabFiles();
        return await OpenAsync(await LaunchAsync(options, QemuCommand.Memory(options), files, state: null), isRestored: false, cancellation);
    }

    private async Task<LabHost?> TryWarmAsync(ILabResident? resident, CancellationToken cancellation)
    {
        (string? state, bool isNew) = await FindOrSaveAsync(resident, cancellation);
        if (state is null)
        {
            return null;
        }

        try
        {
            using var files = new LabFiles();
            LabHost lab = await LaunchAsync(options, QemuCommand.Memory(options, node => files.Open(LabMemory.FileOf(state, node))), files, state);
            lab.Resident = resident is null ? null : lab.Agent.Reside(request: null);
            lab.RestoredFrom = new UsedState(_states, KeyOf(resident));
            return await OpenAsync(lab, isRestored: true, cancellation);
        }
        catch (FalseStartException hang)
        {
            LogFalseStart(log, hang.Message);
            return null;
        }
        catch (Exception error) when (IsSetback(error))
        {
            GiveUp(resident, error, forAWhile: isNew);
            return null;
        }
    }

    /// <summary>A lab with a resident is made from one without, which spares each new kind of guest the lab's boot.</summary>
    private async Task<(string? State, bool IsNew)> FindOrSaveAsync(ILabResident? resident, CancellationToken cancellation)
    {
        StateKey key = KeyOf(resident);
        string? found = _states.FindUnlessRefused(key, out bool isRefused);
        if (found is not null || isRefused)
        {
            return (found, false);
        }

        string? bare = null;
        if (resident is not null)
        {
            (bare, _) = await FindOrSaveAsync(resident: null, cancellation);
            if (bare is null)
            {
                return (null, false);
            }
        }

        try
        {
            using StateDraft? draft = _states.Begin(key);
            if (draft is null)
            {
                return (null, false);
            }

            return (await SaveAsync(draft, bare, resident, cancellation), true);
        }
        catch (Exception error) when (IsSetback(error))
        {
            GiveUp(resident, error, forAWhile: true);
            return (null, false);
        }
    }

    private async Task<string> SaveAsync(StateDraft draft, string? bare, ILabResident? resident, CancellationToken cancellation)
    {
        using var memory = new LabMemory(options.Nodes);
        if (bare is not null)
        {
            memory.Load(bare);
        }

        using (var files = new LabFiles())
        {
            // Nothing of the user's runs in a lab that is being saved.
            HostWindow window = files.Own(new HostWindow());
            window.PaceTimers(TimerPace.Gap);
            LabOptions pristine = options with { Images = [], Window = window, Mailboxes = [] };
            await using LabHost lab = await LaunchAsync(pristine, QemuCommand.Memory(options, memory.PathOf, writesThrough: true), files, bare);
            await lab.AwaitStartAsync(cancellation);
            if (resident is not null)
            {
                await lab.WatchAsync(resident.SettleAsync(lab, cancellation));
            }

            await lab.SaveAsync(files.Open(Path.Join(draft.Folder, Devices), FileMode.CreateNew)).WaitAsync(cancellation);
        }

        memory.Save(draft.Folder);
        return draft.Publish() ?? throw new MiniVmmException("The state does not fit into the cache.");
    }

    private void GiveUp(ILabResident? resident, Exception error, bool forAWhile)
    {
        LogSetback(log, error.Message);
        if (forAWhile)
        {
            _states.Refuse(KeyOf(resident), error.Message);
        }
        else
        {
            _states.Drop(KeyOf(resident));
        }
    }

    /// <summary>Starts an emulator that loads the devices of <paramref name="state"/>, or boots if that is null.</summary>
    private async Task<LabHost> LaunchAsync(LabOptions lab, IEnumerable<string> memory, LabFiles files, string? state)
    {
        string? devices = state is null ? null : files.Open(Path.Join(state, Devices));
        string[] origin = devices is null ? QemuCommand.Boot(lab, boot.Kernel, files.Concatenate(boot.Initrds)) : QemuCommand.Restore;
        lab = lab with { Window = lab.Window ?? files.Own(new HostWindow()) };
        var disks = new LabDisks(lab.Images, log);
        var control = new QemuControl();
        try
        {
            string[] command = [emulator, .. QemuCommand.Arguments(lab, disks, kit.BootFolder), .. control.EmulatorArguments, .. memory, .. origin];
            TetheredProcess process = await TetheredProcess.StartAsync("KILL", command);
            return new LabHost(lab, disks, process, control, Start, log);
        }
        catch
        {
            control.Dispose();
            disks.Dispose();
            throw;
        }

        Task Start(LabHost host) => devices is null ? host.Agent.Ready : control.LoadAsync(devices);
    }

    private async Task<LabHost> OpenAsync(LabHost lab, bool isRestored, CancellationToken cancellation)
    {
        try
        {
            Task opening = StartAndOpenAsync();
            await (lab.RestoredFrom?.AwaitAsync(opening) ?? opening);
            return lab;
        }
        catch
        {
            await lab.DisposeAsync();
            throw;
        }

        async Task StartAndOpenAsync()
        {
            await lab.AwaitStartAsync(cancellation);
            await lab.WatchAsync(lab.Agent.OpenLabAsync(Opening(isRestored, mountsHost: lab.Resident is null), cancellation));
        }
    }

    /// <summary>A <c>struct lab_opening</c>.</summary>
    private byte[] Opening(bool isRestored, bool mountsHost) =>
    [
        .. Frame.Renewal().Payload.Span,
        .. BitConverter.GetBytes(options.Images.Count == 0 ? 0 : (int)LabDisks.MostUnwritten),
        .. BitConverter.GetBytes(isRestored && options.Images.Count > 0 ? 1 : 0),
        .. Encoding.UTF8.GetBytes(mountsHost ? LabHost.PathInLab(kit.BootFolder) : ""), 0,
    ];

    [LoggerMessage(LogLevel.Information, "{Notice}")]
    private static partial void LogFalseStart(ILogger logger, string notice);

    [LoggerMessage(LogLevel.Debug, "The lab cannot start from this saved state. {Reason}")]
    private static partial void LogSetback(ILogger logger, string reason);
}
