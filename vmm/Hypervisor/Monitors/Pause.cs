using MiniVmm.Machines;
using MiniVmm.Saving;

namespace MiniVmm.Monitors;

/// <summary>Keeps a machine's vCPUs still until it is ended, or the machine is. The guest's clocks go on.</summary>
/// <param name="whileHeld">Stops the vCPUs, calls what it is given, and then lets them go on.</param>
/// <param name="machineEnded">So that a machine can be disposed of with no further instruction of its guest's.</param>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "Its semaphore is only awaited, and so never makes a handle.")]
internal sealed class Pause(Func<Action<Hardware>, Task> whileHeld, Task machineEnded)
{
    private readonly SemaphoreSlim _changing = new(1);
    private volatile TaskCompletionSource? _released;
    private Task _holding = Task.CompletedTask;

    public bool IsOn => _released is not null;

    /// <summary>It does nothing where the machine is so already.</summary>
    public async Task SetAsync(bool on)
    {
        await _changing.WaitAsync();
        try
        {
            if (on != IsOn)
            {
                await (on ? BeginAsync() : EndAsync());
            }
        }
        finally
        {
            _changing.Release();
        }
    }

    private async Task BeginAsync()
    {
        var held = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _holding = whileHeld(hardware =>
        {
            KvmState.ExcusePause(hardware.Board.Vcpus);
            _released = new TaskCompletionSource();
            Task released = _released.Task;
            held.SetResult();
            Task.WaitAny(released, machineEnded);
        });
        await await Task.WhenAny(held.Task, _holding);
    }

    private async Task EndAsync()
    {
        _released!.SetResult();
        await _holding;
        _released = null;
    }
}
