using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Virtio;

/// <summary>The transport's part in a checkpoint. No vCPU may run meanwhile.</summary>
internal sealed partial class MmioTransport
{
    private Span<byte> SharedBytes => _device.SharedRegion is { } region ? region.Slice(0, (int)region.Length) : [];

    /// <summary>Stops the queues behind the driver's back. Each request that the device had taken is then in a used ring.</summary>
    public void Suspend()
    {
        for (int index = 0; index < _connections.Length; index++)
        {
            if (_connections[index] is { } connection)
            {
                connection.CarriesOver = true;
                Stop(index);
            }
        }
    }

    public void Resume()
    {
        for (int index = 0; index < _queues.Length; index++)
        {
            StartOrStop(index, carriesOver: true);
        }
    }

    public void Save(BinaryWriter saved)
    {
        saved.Write(_driverFeatures);
        Array.ForEach([(uint)_status, _deviceFeaturesPage, _driverFeaturesPage, _selectedQueue, _selectedRegion, _interruptStatus], saved.Write);
        saved.Write(_needsReset);
        saved.Write(MemoryMarshal.AsBytes(_queues.AsSpan()));
        saved.Write(SharedBytes);
    }

    /// <summary>Leaves the queues suspended.</summary>
    public void Restore(BinaryReader saved)
    {
        (_driverFeatures, _status) = (saved.ReadUInt64(), (DeviceStatus)saved.ReadUInt32());
        (_deviceFeaturesPage, _driverFeaturesPage) = (saved.ReadUInt32(), saved.ReadUInt32());
        (_selectedQueue, _selectedRegion, _interruptStatus) = (saved.ReadUInt32(), saved.ReadUInt32(), saved.ReadUInt32());
        _needsReset = saved.ReadBoolean();
        saved.ReadExactly(MemoryMarshal.AsBytes(_queues.AsSpan()));
        saved.ReadExactly(SharedBytes);
    }
}
