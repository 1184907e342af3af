using System.Collections.Concurrent;
using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Debugging;

/// <summary>Serves gdb beside a machine. One thread takes all that happens in turn: what the client says, and each stop of the guest.</summary>
/// <param name="socket">A <see cref="DebugLink"/>, which it takes over.</param>
/// <param name="plan">Its <see cref="MachinePlan.Debug"/> says how the guest starts.</param>
/// <param name="log">Hears of a crash that waits for gdb.</param>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "Its own thread closes the link, once the machine has released it.")]
internal sealed partial class GdbServer(Socket socket, MachinePlan plan, ILogger log)
{
    private const int MostWaiting = 64;

    private readonly NetworkStream _link = new(socket, ownsSocket: true);
    private readonly BlockingCollection<Action> _events = [];
    private readonly SemaphoreSlim _room = new(MostWaiting);
    private readonly Lock _touching = new();
    private readonly Queue<byte[]> _unsent = [];
    private DebuggedGuest? _guest;
    private GdbSession? _session;
    private volatile bool _isReleased;

    /// <summary>From now on it may use a vCPU, but only while that vCPU's thread is inside <see cref="Visit"/> or <see cref="Crashed"/>.</summary>
    /// <param name="vcpus">None has run yet.</param>
    /// <param name="memory">The guest's RAM.</param>
    /// <param name="interrupt">Has every vCPU that runs call <see cref="Visit"/> soon.</param>
    /// <param name="kill">Ends the machine.</param>
    public void Attach(Vcpu[] vcpus, GuestMemory memory, Action interrupt, Action kill)
    {
        _guest = new DebuggedGuest(vcpus, memory, plan, interrupt, kill, reportStop: () => _events.Add(ReportStop));
        new Thread(Serve) { Name = "gdb", IsBackground = true }.Start();
        _ = ListenAsync();
    }

    /// <summary>On a vCPU's thread: before its first instruction, after each signal, and at each debug exit. The vCPU stands still meanwhile.</summary>
    public void Visit(int index, bool trapped) => _guest!.Visit(index, trapped);

    /// <summary>On the thread of the vCPU that crashed, before the machine ends. It may block too.</summary>
    public void Crashed()
    {
        LogCrashed(log);
        _guest!.Crashed();
    }

    /// <summary>The machine is ending: lets every vCPU go, and never touches one again.</summary>
    public void Release()
    {
        _isReleased = true;
        _guest?.Release();
        _events.Add(() => { });

        // Waits for whatever is still using the vCPUs.
        _touching.Enter();
        _touching.Exit();
    }

    [LoggerMessage(LogLevel.Warning, "the guest's kernel has crashed, and stands still for gdb. The run ends when gdb continues or detaches")]
    private static partial void LogCrashed(ILogger log);

    private void Serve()
    {
        while (!_isReleased)
        {
            Action next = _events.Take();
            lock (_touching)
            {
                if (!_isReleased)
                {
                    next();
                }
            }

            Flush();
        }

        _session?.ReportEnd();
        Flush();
        _link.Dispose();
    }

    private async Task ListenAsync()
    {
        while (await DebugLink.ReadAsync(_link).ConfigureAwait(false) is { } piece)
        {
            await _room.WaitAsync().ConfigureAwait(false);
            _events.Add(() => Receive(piece));
        }
    }

    private void Receive(byte[] piece)
    {
        _room.Release();
        if (piece.Length > 0)
        {
            _session ??= new GdbSession(_guest!, text => _unsent.Enqueue(Encoding.Latin1.GetBytes(text)));
            _session.Receive(piece);
            return;
        }

        _session?.HangUp();
        _session = null;
        _unsent.Enqueue([]);
    }

    // The client may have stopped the guest in the meantime, and started it again.
    private void ReportStop()
    {
        if (_guest!.HasStopped)
        {
            _session?.ReportStop();
        }
    }

    /// <summary>Outside the lock, since a client that does not read must not keep the machine from ending.</summary>
    private void Flush()
    {
        try
        {
            while (_unsent.TryDequeue(out byte[]? bytes))
            {
                _link.Write(DebugLink.Piece(bytes));
            }
        }
        catch (IOException)
        {
            _unsent.Clear();
        }
    }
}
