namespace MiniVmm.Devices.Polling;

/// <summary>A queue, and the poller that has it while the driver has it running.</summary>
internal sealed class Assignment(IPolledQueue queue, int number)
{
    public IPolledQueue Queue => queue;

    public int Number => number;

    public Poller? Owner { get; set; }

    /// <summary>While a stand-in has it: the poller that stalled, and gets it back.</summary>
    public Poller? Home { get; set; }

    /// <summary>It had work since its poller's last review.</summary>
    public bool WasBusy { get; set; }
}
