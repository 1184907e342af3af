using System.Buffers.Binary;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.Virtio;

/// <summary>
/// The virtio-mmio registers of one device (virtio 1.2, section 4.2). Each access here is a VM exit to user space,
/// so a queue's traffic goes round it: KVM rings <see cref="Kicks"/>, and an interrupt needs no vCPU.
/// Dispose of it before its device and its memory.
/// </summary>
internal sealed partial class MmioTransport : IDriverNotifier, IDisposable
{
    /// <summary>The span of guest addresses that the registers take.</summary>
    public const int WindowSize = 0x1000;

    public const uint Magic = 0x74726976; // "virt"
    public const uint ModernVersion = 2;
    private const uint Vendor = 0x4d4d564d; // "MVMM"

    private readonly Lock _registers = new();
    private readonly IVirtioDevice _device;
    private readonly GuestMemory _memory;
    private readonly GuestAddress _sharedRegionAddress;
    private readonly QueueRegisters[] _queues;
    private readonly QueueConnection?[] _connections;

    private DeviceStatus _status;
    private ulong _driverFeatures;
    private uint _deviceFeaturesPage;
    private uint _driverFeaturesPage;
    private uint _selectedQueue;
    private uint _selectedRegion;
    private uint _interruptStatus;
    private volatile bool _needsReset;

    /// <summary><paramref name="sharedRegionAddress"/> is where the machine maps the device's shared region, if it has one.</summary>
    public MmioTransport(IVirtioDevice device, GuestMemory memory, GuestAddress sharedRegionAddress = default)
    {
        _device = device;
        _memory = memory;
        _sharedRegionAddress = sharedRegionAddress;
        _queues = new QueueRegisters[device.QueueCount];
        _connections = new QueueConnection?[device.QueueCount];
        Kicks = [.. _queues.Select(_ => new EventFd())];
    }

    /// <summary>For each queue, the doorbell to ring when its index is written to <see cref="MmioRegister.QueueNotify"/>.</summary>
    public IReadOnlyList<EventFd> Kicks { get; }

    /// <summary>Rings once for each edge of the device's interrupt line, unless there is a <see cref="PulseLine"/>.</summary>
    public EventFd Interrupt { get; } = new();

    public Action? PulseLine { get; set; }

    private ulong OfferedFeatures => _device.Features | RingFeatures.All;

    private bool QueueExists => _selectedQueue < _queues.Length;

    // A region that does not exist has a base and a length of all ones (section 4.2.2).
    private (ulong Base, ulong Length) SelectedRegion => _selectedRegion == _device.SharedRegionNumber && _device.SharedRegion is { } region
        ? (_sharedRegionAddress.Value, (ulong)region.Length)
        : (ulong.MaxValue, ulong.MaxValue);

    public void Read(ulong offset, Span<byte> data)
    {
        data.Clear();
        if (offset >= (ulong)MmioRegister.Config)
        {
            ReadOnlySpan<byte> config = _device.Config;
            config = config[(int)Math.Min(offset - (ulong)MmioRegister.Config, (ulong)config.Length)..];
            config[..Math.Min(config.Length, data.Length)].CopyTo(data);
        }
        else if (data.Length == sizeof(uint))
        {
            lock (_registers)
            {
                BinaryPrimitives.WriteUInt32LittleEndian(data, ReadRegister((MmioRegister)offset));
            }
        }
    }

    public void Write(ulong offset, ReadOnlySpan<byte> data)
    {
        if (offset < (ulong)MmioRegister.Config && data.Length == sizeof(uint))
        {
            lock (_registers)
            {
                WriteRegister((MmioRegister)offset, BinaryPrimitives.ReadUInt32LittleEndian(data));
            }
        }
    }

    public void NotifyUsedBuffers() => RaiseInterrupt(MmioInterrupt.UsedBuffers);

    public void NotifyNeedsReset()
    {
        _needsReset = true;
        RaiseInterrupt(MmioInterrupt.ConfigChanged);
    }

    public void Dispose()
    {
        lock (_registers)
        {
            Reset();
        }
        foreach (EventFd doorbell in Kicks.Append(Interrupt))
        {
            doorbell.Dispose();
        }
    }

    private uint ReadRegister(MmioRegister register) => register switch
    {
        MmioRegister.MagicValue => Magic,
        MmioRegister.Version => ModernVersion,
        MmioRegister.DeviceId => (uint)_device.Type,
        MmioRegister.VendorId => Vendor,
        MmioRegister.DeviceFeatures when _deviceFeaturesPage < 2 => Half(OfferedFeatures, high: _deviceFeaturesPage == 1),
        MmioRegister.QueueNumMax when QueueExists => _device.MaxQueueSize,
        MmioRegister.QueueReady when QueueExists => _queues[_selectedQueue].Ready ? 1u : 0u,
        MmioRegister.InterruptStatus => Volatile.Read(ref _interruptStatus),
        MmioRegister.Status => (uint)(_needsReset ? _status | DeviceStatus.NeedsReset : _status),
        MmioRegister.ShmLenLow or MmioRegister.ShmLenHigh => Half(SelectedRegion.Length, high: register == MmioRegister.ShmLenHigh),
        MmioRegister.ShmBaseLow or MmioRegister.ShmBaseHigh => Half(SelectedRegion.Base, high: register == MmioRegister.ShmBaseHigh),
        _ => 0,
    };

    private void WriteRegister(MmioRegister register, uint value)
    {
        switch (register)
        {
            case MmioRegister.DeviceFeaturesSel:
                _deviceFeaturesPage = value;
                break;
            case MmioRegister.DriverFeaturesSel:
                _driverFeaturesPage = value;
                break;
            case MmioRegister.DriverFeatures when _driverFeaturesPage < 2 && !_status.HasFlag(DeviceStatus.FeaturesOk):
                _driverFeatures = WithHalf(_driverFeatures, value, high: _driverFeaturesPage == 1);
                break;
            case MmioRegister.QueueSel:
                _selectedQueue = value;
                break;
            case MmioRegister.ShmSel:
                _selectedRegion = value;
                break;
            case MmioRegister.QueueReady when QueueExists:
                _queues[_selectedQueue].Ready = value == 1;
                StartOrStop((int)_selectedQueue);
                break;
            case MmioRegister.QueueNotify when value < _queues.Length:
                Kicks[(int)value].Ring();
                break;
            case MmioRegister.InterruptAck:
                Interlocked.And(ref _interruptStatus, ~value);
                break;
            case MmioRegister.Status:
                SetStatus((DeviceStatus)value);
                break;
            case var _ when QueueExists && !_queues[_selectedQueue].Ready:
                ref QueueLayout layout = ref _queues[_selectedQueue].Layout;
                layout = Edited(layout, register, value);
                break;
        }
    }

    private static QueueLayout Edited(QueueLayout layout, MmioRegister register, uint value)
    {
        return register switch
        {
            MmioRegister.QueueNum => layout with { Size = value },
            MmioRegister.QueueDescLow or MmioRegister.QueueDescHigh => layout with { Descriptors = Edit(layout.Descriptors) },
            MmioRegister.QueueAvailLow or MmioRegister.QueueAvailHigh => layout with { Available = Edit(layout.Available) },
            MmioRegister.QueueUsedLow or MmioRegister.QueueUsedHigh => layout with { Used = Edit(layout.Used) },
            _ => layout,
        };

        GuestAddress Edit(GuestAddress address) => new(WithHalf(address.Value, value, high: (uint)register % sizeof(ulong) != 0));
    }

    private void SetStatus(DeviceStatus status)
    {
        if (status == DeviceStatus.Reset)
        {
            Reset();
            return;
        }
        bool acceptable = (_driverFeatures & ~OfferedFeatures) == 0 && (_driverFeatures & RingFeatures.Version1) != 0;
        _status |= acceptable ? status : status & ~DeviceStatus.FeaturesOk;
        for (int index = 0; index < _queues.Length; index++)
        {
            StartOrStop(index);
        }
    }

    private void StartOrStop(int index, bool carriesOver = false)
    {
        (QueueRegisters queue, bool running) = (_queues[index], _connections[index] is not null);
        if (running && !queue.Ready)
        {
            Stop(index);
        }
        else if (!running && queue.Ready && !_needsReset && _status.HasFlag(DeviceStatus.FeaturesOk | DeviceStatus.DriverOk))
        {
            SplitQueue? ring = carriesOver ? SplitQueue.TryCarryOver(_memory, queue.Layout, _driverFeatures) : SplitQueue.TryCreate(_memory, queue.Layout, _driverFeatures);
            if (queue.Layout.Size > _device.MaxQueueSize || ring is null)
            {
                NotifyNeedsReset();
                return;
            }
            IDriverNotifier driver = NotifierOf?.Invoke(index) ?? this;
            var connection = new QueueConnection(ring, Kicks[index], driver, _driverFeatures) { CarriesOver = carriesOver };
            _device.StartQueue(index, connection);
            connection.CarriesOver = false;
            _connections[index] = connection;
        }
    }

    private void Stop(int index)
    {
        _device.StopQueue(index);
        _connections[index] = null;
    }

    private void Reset()
    {
        for (int index = 0; index < _queues.Length; index++)
        {
            _queues[index].Ready = false;
            StartOrStop(index);
            _queues[index] = default;
        }
        _status = DeviceStatus.Reset;
        _driverFeatures = _deviceFeaturesPage = _driverFeaturesPage = _selectedQueue = _selectedRegion = _interruptStatus = 0;
        _needsReset = false;
    }

    private void RaiseInterrupt(uint cause)
    {
        Interlocked.Or(ref _interruptStatus, cause);
        if (PulseLine is null)
        {
            Interrupt.Ring();
        }
        else
        {
            PulseLine();
        }
    }

    private static uint Half(ulong whole, bool high) => (uint)(high ? whole >> 32 : whole);

    private static ulong WithHalf(ulong whole, uint half, bool high) =>
        high ? (uint)whole | ((ulong)half << 32) : (whole & ~(ulong)uint.MaxValue) | half;

    private struct QueueRegisters
    {
        public QueueLayout Layout;
        public bool Ready;
    }
}
