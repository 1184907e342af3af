using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Saving;

/// <summary>
/// A pristine guest that is kept in KVM, with no thread, until it is given its devices. A lab is saved with one inside:
/// a restore there would take an emulated fault for each page that the guest touches.
/// </summary>
internal sealed class WaitingGuest : IDisposable
{
    private static readonly TimeSpan BootPatience = TimeSpan.FromMinutes(2);

    private readonly Disposables _core = new();
    private readonly MemoryStream _uart = new();
    private MachineParts? _parts;

    /// <summary>Opens none of the plan's disks or shares.</summary>
    public static async Task<WaitingGuest> BootAsync(MachinePlan plan, ILogger log)
    {
        var guest = new WaitingGuest();
        try
        {
            await guest.BootToSavePointAsync(WarmStart.Pristine(plan), log);
            return guest;
        }
        catch
        {
            guest.Dispose();
            throw;
        }
    }

    /// <summary>Call it once, with a plan of the same <see cref="WarmStart.ShapeOf">shape</see>. This must outlive the machine.</summary>
    public Machine Start(MachinePlan plan, SafeHandle console, SafeHandle? channel, ILogger log) =>
        Machine.Start(plan, console, channel, log, new MachineOrigin { Inherited = _parts, Restore = GoOn });

    public void Dispose()
    {
        _core.Dispose();
        _uart.Dispose();
    }

    private async Task BootToSavePointAsync(MachinePlan plan, ILogger log)
    {
        TaskCompletionSource reached = new(TaskCreationOptions.RunContinuationsAsynchronously), stopped = new();
        (Descriptor console, Descriptor farConsole) = Descriptor.SocketPair();

        // With nobody at the far end, what the guest prints is dropped.
        farConsole.Dispose();
        using (console)
        {
            await using var machine = Machine.Start(plan, console, channel: null, log, new MachineOrigin { Keeper = _core, SavePristine = HoldUntilStopped });
            _ = machine.Ended.ContinueWith(_ => stopped.SetResult(), TaskScheduler.Default);
            if (await Task.WhenAny(reached.Task, machine.Ended, Task.Delay(BootPatience)) != reached.Task)
            {
                throw new MiniVmmException("The guest did not boot as far as the point at which it is saved.");
            }
        }

        void HoldUntilStopped(MachineParts parts)
        {
            parts.Uart.Save(new BinaryWriter(_uart));
            _parts = parts;
            reached.SetResult();
            stopped.Task.Wait();
        }
    }

    private void GoOn(MachineParts parts)
    {
        _uart.Position = 0;
        parts.Uart.Restore(new BinaryReader(_uart));
        KvmState.ExcusePause(parts.Vcpus);
    }
}
