namespace MiniVmm.Devices.Virtio;

/// <summary>What another transport needs, to stand on this one's negotiation and queues.</summary>
internal sealed partial class MmioTransport
{
    public IVirtioDevice Device => _device;

    /// <summary>Gives a queue that starts its own way to the driver, in place of the device's one line.</summary>
    public Func<int, IDriverNotifier>? NotifierOf { get; set; }

    /// <summary>Reads a register, also one that a virtio-mmio driver can only write.</summary>
    public uint Peek(MmioRegister register)
    {
        lock (_registers)
        {
            QueueLayout layout = QueueExists ? _queues[_selectedQueue].Layout : default;
            bool high = (uint)register % sizeof(ulong) != 0;
            return register switch
            {
                MmioRegister.DeviceFeaturesSel => _deviceFeaturesPage,
                MmioRegister.DriverFeaturesSel => _driverFeaturesPage,
                MmioRegister.DriverFeatures when _driverFeaturesPage < 2 => Half(_driverFeatures, high: _driverFeaturesPage == 1),
                MmioRegister.QueueSel => _selectedQueue,
                MmioRegister.QueueNum => layout.Size,
                MmioRegister.QueueDescLow or MmioRegister.QueueDescHigh => Half(layout.Descriptors.Value, high),
                MmioRegister.QueueAvailLow or MmioRegister.QueueAvailHigh => Half(layout.Available.Value, high),
                MmioRegister.QueueUsedLow or MmioRegister.QueueUsedHigh => Half(layout.Used.Value, high),
                _ => ReadRegister(register),
            };
        }
    }

    public void Poke(MmioRegister register, uint value)
    {
        lock (_registers)
        {
            WriteRegister(register, value);
        }
    }
}
