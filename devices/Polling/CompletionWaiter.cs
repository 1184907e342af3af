using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>A second host thread that blocks on the storage and publishes its results, while the poller goes on submitting.</summary>
internal sealed class CompletionWaiter(IPolledQueue[] queues) : IDisposable
{
    private readonly EventFd _stop = new();

    /// <summary>How many times it found results that the poller had not taken.</summary>
    public long Harvests { get; private set; }

    public void Run()
    {
        var doorbells = new PollSet(queues.Length + 1);
        foreach (IPolledQueue queue in queues)
        {
            doorbells.Add(queue.StorageDoorbell);
        }
        doorbells.Add(_stop);
        while (true)
        {
            doorbells.Wait();
            if (doorbells.IsReadable(queues.Length))
            {
                return;
            }
            for (int index = 0; index < queues.Length; index++)
            {
                if (doorbells.IsReadable(index))
                {
                    queues[index].SilenceStorage();
                    while (queues[index].TakeCompletions())
                    {
                        Harvests++;
                    }
                }
            }
        }
    }

    public void Stop() => _stop.Ring();

    public void Dispose() => _stop.Dispose();
}
