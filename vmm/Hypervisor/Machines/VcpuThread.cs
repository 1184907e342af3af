using MiniVmm.Debugging;
using MiniVmm.Devices.Host;
using MiniVmm.Kvm;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Machines;

/// <summary>
/// Runs one vCPU and serves its exits. To get it out of the guest, a signal is sent that its thread blocks and KVM alone
/// lets through: so no handler ever runs, and a signal that comes between two runs waits for the next.
/// </summary>
internal sealed unsafe class VcpuThread(int index, Vcpu vcpu, DeviceBus bus, Action<MachineEnd> end, GdbServer? debugger)
{
    private readonly Lock _identity = new();
    private readonly TaskCompletionSource<int> _started = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile TaskCompletionSource? _held;
    private volatile TaskCompletionSource? _released;
    private Thread? _thread;
    private int _threadId;
    private volatile bool _stopping;
    private volatile bool _dormant;

    /// <summary>What the last <see cref="Inspect"/> found, once the thread has looked.</summary>
    public bool IsDormant => _dormant;

    /// <summary>When it first entered the guest, by <see cref="Clock.Now"/>; 0 until then.</summary>
    public long EnteredAt { get; private set; }

    // Ignored by default, and unused by the .NET runtime.
    private static int KickSignal => SIGURG;

    public void Start(Action<int> place)
    {
        var thread = new Thread(() => Run(place)) { Name = $"vcpu{index}", IsBackground = true };
        thread.Start();
        _thread = thread;
    }

    /// <summary>The kernel's id of its thread. Call it after <see cref="Start"/>.</summary>
    public int AwaitThreadId() => _started.Task.Result;

    public void Inspect()
    {
        _dormant = false;
        Kick();
    }

    /// <summary>Completes once the vCPU waits for <see cref="Release"/>. KVM has by then finished the access that it was in, so its state is whole.</summary>
    public Task Hold()
    {
        var held = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _released = new TaskCompletionSource();
        _held = held;
        Kick();
        return held.Task;
    }

    public void Release() => _released?.TrySetResult();

    public void AskToStop()
    {
        _stopping = true;
        Release();
        Kick();
    }

    public void Join() => _thread?.Join();

    public void Kick()
    {
        lock (_identity)
        {
            if (_threadId != 0)
            {
                Threads.Signal(_threadId, KickSignal);
            }
        }
    }

    private void Identify(int threadId)
    {
        lock (_identity)
        {
            _threadId = threadId;
        }
    }

    private void Run(Action<int> place)
    {
        sigset_t kick;
        _ = sigemptyset(&kick);
        _ = sigaddset(&kick, KickSignal);
        _ = pthread_sigmask(SIG_BLOCK, &kick, null);
        Identify(Threads.CurrentId);
        _started.SetResult(Threads.CurrentId);
        try
        {
            place(index);
            debugger?.Visit(index, trapped: false);
            EnteredAt = Clock.Now;
            while (!_stopping)
            {
                if (vcpu.Run())
                {
                    ServeExit();
                    continue;
                }

                timespec noWait = default;
                _ = sigtimedwait(&kick, null, &noWait);
                debugger?.Visit(index, trapped: false);
                _dormant = vcpu.IsDormant();
                if (_held?.TrySetResult() == true && !_stopping)
                {
                    _released!.Task.Wait();
                }
            }
        }
        catch (Exception error)
        {
            // An exception that left this thread would end the process, and with it every other VM of a library's user.
            end(new MachineEnd(EndCause.HostError, $"vCPU {index}: {error.Message}"));
        }
        finally
        {
            Identify(0);
        }
    }

    private void ServeExit()
    {
        ref KvmRun exit = ref vcpu.Exit;
        switch (exit.ExitReason)
        {
            case KvmExit.Io:
                bus.AccessPorts(exit.Io, vcpu.PortData);
                break;
            case KvmExit.Mmio:
                bus.AccessMmio(exit.Mmio.PhysAddr, vcpu.MmioData, exit.Mmio.IsWrite != 0);
                break;
            case KvmExit.Debug:
                debugger!.Visit(index, trapped: true);
                break;
            case KvmExit.Shutdown:
                Crash(EndCause.TripleFault, "triple-faulted");
                break;
            case KvmExit.InternalError when exit.Suberror == KvmConstants.InternalErrorEmulation:
                Crash(EndCause.TripleFault, "ran code outside RAM, or an instruction that KVM cannot emulate");
                break;
            case KvmExit.InternalError:
                Crash(EndCause.HostError, $"met KVM's internal error {exit.Suberror}");
                break;
            case KvmExit.FailEntry:
                Crash(EndCause.HostError, $"could not enter the guest (hardware reason 0x{exit.HardwareEntryFailureReason:x})");
                break;
            default:
                Crash(EndCause.HostError, $"stopped with KVM exit reason {exit.ExitReason}, which MiniVmm does not expect");
                break;
        }
    }

    private void Crash(EndCause cause, string what)
    {
        _stopping = true;
        end(new MachineEnd(cause, $"vCPU {index} {what}.\n{vcpu.DescribeRegisters()}"));
    }
}
