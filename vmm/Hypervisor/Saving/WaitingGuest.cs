using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Saving;

/// <summary>
/// A pristine guest that is kept in KVM, with no thread, until a machine adopts it. A lab is saved with one inside:
/// a restore there would take an emulated fault for each page that the guest touches.
/// </summary>
internal sealed class WaitingGuest(Board board, byte[] uart) : IDisposable
{
    private static readonly TimeSpan BootPatience = TimeSpan.FromMinutes(2);

    /// <summary>Boots a guest as far as its save point. It opens none of the plan's disks or shares.</summary>
    public static async Task<WaitingGuest> BootAsync(MachinePlan plan, ILogger log)
    {
        var waiting = new TaskCompletionSource<WaitingGuest>(TaskCreationOptions.RunContinuationsAsynchronously);
        var stopped = new TaskCompletionSource();

        using Descriptor console = UnheardConsole();
        using var machine = Machine.Boot(WarmStart.Pristine(plan), new MachineLinks(console, log), atSavePoint: KeepAndHold);
        _ = machine.Ended.ContinueWith(_ => stopped.SetResult(), TaskScheduler.Default);
        await Task.WhenAny(waiting.Task, machine.Ended, Task.Delay(BootPatience));
        if (!waiting.Task.IsCompleted)
        {
            throw new MiniVmmException("The guest did not boot as far as the point at which it is saved.");
        }

        return await waiting.Task;

        // The vCPUs must not run another instruction, so the hold lasts until their threads have ended.
        void KeepAndHold(Hardware hardware)
        {
            using var registers = new MemoryStream();
            hardware.Uart.Save(new BinaryWriter(registers));
            waiting.SetResult(new WaitingGuest(hardware.TakeBoard(), registers.ToArray()));
            stopped.Task.Wait();
        }
    }

    /// <summary>Gives the guest its devices, and lets it go on. Call it once, with a plan of the same <see cref="WarmStart.ShapeOf">shape</see>.</summary>
    /// <remarks>This must outlive the machine.</remarks>
    public Machine Adopt(MachinePlan plan, MachineLinks links)
    {
        var hardware = new Hardware(new Blueprint(plan), links, board);
        return Machine.SwitchOn(hardware, GoOn, isWarm: true);
    }

    public void Dispose() => board.Dispose();

    /// <summary>With nobody at the far end, what the guest prints is dropped.</summary>
    private static Descriptor UnheardConsole()
    {
        (Descriptor near, Descriptor far) = Descriptor.SocketPair();
        far.Dispose();
        return near;
    }

    private void GoOn(Hardware hardware)
    {
        using var registers = new BinaryReader(new MemoryStream(uart));
        hardware.Uart.Restore(registers);
        KvmState.ExcusePause(board.Vcpus);
    }
}
