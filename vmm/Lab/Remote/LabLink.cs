using System.Net.Sockets;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Shares;
using MiniVmm.Lab.Window;
using MiniVmm.Monitors;

namespace MiniVmm.Lab.Remote;

/// <summary>The real host's side of all that a machine in a lab reaches through the window: its streams and its shares.</summary>
internal sealed class LabLink : IDisposable
{
    private static readonly TimeSpan ReviewPeriod = TimeSpan.FromMilliseconds(40);

    private readonly Disposables _owned = new();
    private readonly ManualResetEventSlim _stop = new(initialState: false, spinCount: 0);
    private DuctPump? _pump;
    private Thread? _reviewer;

    public LabLink(IReadOnlyList<IFileServer> shares)
    {
        Window = _owned.Add(new HostWindow());
        Pace = new TimerPace(Window);
        Mailboxes = [.. shares.Select((server, index) => _owned.Add(new MailboxServer(Window, index, server)))];
    }

    public HostWindow Window { get; }

    public TimerPace Pace { get; }

    public IReadOnlyList<MailboxServer> Mailboxes { get; }

    /// <summary>Takes over the sockets, and joins each to its twin in the lab.</summary>
    public void CarryStreams(MachineEnds ends)
    {
        _pump = _owned.Add(Window.StartPump(ends.Streams.Select(socket => socket?.SafeHandle)));
        foreach (Socket? socket in ends.Streams)
        {
            socket?.Dispose();
        }
    }

    /// <summary>The monitor has ended, and so does each stream.</summary>
    public void EndStreams() => _pump?.NoteOtherSideIsGone();

    /// <summary>Starts to watch over the lab's waits. <paramref name="tellShortage"/> hears when the host's cores run short, and when that is over.</summary>
    public void Watch(EmulatedCpus cpus, Action<bool> tellShortage)
    {
        _reviewer = new Thread(() => Review(cpus, tellShortage)) { Name = "lab-load", IsBackground = true };
        _reviewer.Start();
    }

    /// <summary>End the emulator first.</summary>
    public void Dispose()
    {
        _stop.Set();
        _reviewer?.Join();
        _owned.Dispose();
    }

    private void Review(EmulatedCpus cpus, Action<bool> tellShortage)
    {
        var supply = new CoreSupply(cpus.Count, cpus.TimesOf, cpus.IdleTime, Clock.Now);
        while (!_stop.Wait(ReviewPeriod))
        {
            foreach (MailboxServer share in Mailboxes)
            {
                share.ReleaseStraggler();
            }

            bool wasShort = supply.IsShort;
            supply.Review(Clock.Now);
            if (supply.IsShort == wasShort)
            {
                continue;
            }

            foreach (MailboxServer share in Mailboxes)
            {
                share.UsesGates = supply.IsShort;
            }

            if (supply.IsShort)
            {
                cpus.SetFree();
            }
            else
            {
                cpus.KeepApart();
            }

            Pace.NoteShortage(supply.IsShort);
            tellShortage(supply.IsShort);
        }
    }
}
