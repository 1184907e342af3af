using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Wiring;

/// <summary>Sleeps on one doorbell, and after each ring tells a device how often it rang.</summary>
internal sealed class DoorbellThread : IDeviceThread
{
    private readonly EventFd _stop = new();
    private readonly Thread _thread;

    public DoorbellThread(string name, EventFd doorbell, Action<long> serve)
    {
        _thread = new Thread(() => Run(doorbell, serve)) { Name = name, IsBackground = true };
        _thread.Start();
    }

    public void Finish() => _stop.Ring();

    public void Dispose()
    {
        Finish();
        _thread.Join();
        _stop.Dispose();
    }

    private void Run(EventFd doorbell, Action<long> serve)
    {
        var watched = new PollSet(2);
        watched.Add(_stop);
        watched.Add(doorbell);
        for (watched.Wait(); !watched.IsReadable(0); watched.Wait())
        {
            serve(doorbell.Clear());
        }
    }
}
