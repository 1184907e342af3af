namespace MiniVmm.Devices.Wiring;

/// <summary>What every device counts. Each kind adds its own in a record, which can travel out of the lab as JSON.</summary>
internal interface IDeviceStats
{
    string Name { get; }

    long Requests { get; }

    long Kicks { get; }

    long Interrupts { get; }

    /// <summary>The same counters, with each path of the host's spelt as another process sees it.</summary>
    IDeviceStats WithHostPaths(Func<string, string> respell) => this;
}
