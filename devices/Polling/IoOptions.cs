namespace MiniVmm.Devices.Polling;

/// <summary>How the polled devices of one machine are served.</summary>
internal sealed record IoOptions
{
    public const int MaxThreads = 64;

    public IoMode Mode { get; init; }

    /// <summary>The most pollers. By default, one for each core that the vCPUs leave over, and at most one a queue.</summary>
    public int? Threads { get; init; }

    public int VcpuCount { get; init; } = 1;

    /// <summary>The cores that vCPUs and I/O threads have between them, after affinity and CPU quota.</summary>
    public int HostCores { get; init; } = Environment.ProcessorCount;

    /// <summary>Says how many threads of the whole host want a core.</summary>
    public string LoadFile { get; init; } = "/proc/loadavg";

    /// <summary>Null on real hardware.</summary>
    public OuterShortage? OuterShortage { get; init; }

    public IoTuning Tuning { get; init; } = IoTuning.Default;

    public bool Trace { get; init; }

    /// <summary>Each request to a block device is dear, as in the lab, so a miss in the page cache fetches its surroundings too.</summary>
    public bool BlockDevicesAreEmulated { get; init; }

    /// <summary>The most descriptors that a driver is invited to put in one request.</summary>
    public int LongestChain { get; init; } = 256;

    /// <summary>False where another process holds the image locks on this one's behalf.</summary>
    public bool TakeLocks { get; init; } = true;

    /// <summary>
    /// Runs first on each poller and waiter, with its number (pollers first), to set its affinity and priority.
    /// A <see cref="MiniVmmException"/> from it is thrown again by whoever started the threads.
    /// </summary>
    public Action<int>? PlaceThread { get; init; }

    /// <summary>Says on which CPU the guest runs, so that a poller can join it there. Null keeps pollers where they are.</summary>
    public Func<int?>? FindGuestCpu { get; init; }

    public int SpareCores => HostCores - VcpuCount;

    public void Check()
    {
        if (Threads is < 1 or > MaxThreads)
        {
            throw new MiniVmmException($"--io-threads {Threads} is out of range. Use 1 to {MaxThreads}.");
        }
    }

    public int PollerCount(int queues) => Math.Min(queues, Threads ?? Math.Clamp(SpareCores, 1, MaxThreads));

    public bool HasWaiters(int pollers) =>
        Tuning.Waiter == WaiterChoice.Thread || (Tuning.Waiter == WaiterChoice.Auto && SpareCores >= 2 * pollers);
}
