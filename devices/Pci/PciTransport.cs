using System.Buffers.Binary;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Pci;

/// <summary>
/// One virtio device as a PCI function (virtio 1.2, section 4.1). Virtio-pci has virtio-mmio's registers in another order,
/// so this passes each access on to an <see cref="MmioTransport"/>, which negotiates and starts the queues for both.
/// Its own are the configuration space, and an interrupt vector for each queue.
/// </summary>
internal sealed class PciTransport
{
    public const ushort NoVector = 0xFFFF;

    private readonly Lock _gate = new();
    private readonly MmioTransport _registers;
    private readonly IVirtioDevice _device;
    private readonly ConfigSpace _config;
    private readonly MsixTable _msix;
    private readonly int _msixFlags;

    /// <summary>That of each queue, and then that of the configuration.</summary>
    private readonly ushort[] _vectors;

    /// <summary>Takes over the interrupts of <paramref name="registers"/>, which it borrows and which must not have started.</summary>
    public PciTransport(MmioTransport registers, PciLayout layout, Action<ulong, uint> sendMessage)
    {
        _registers = registers;
        _device = registers.Device;
        _vectors = new ushort[_device.QueueCount + 1];
        Array.Fill(_vectors, NoVector);
        _msix = new MsixTable(_vectors.Length, sendMessage);
        _config = layout.Describe(_device, _msix.Count, out _msixFlags);

        registers.PulseLine = () => _msix.Signal(Volatile.Read(ref _vectors[^1]));
        registers.NotifierOf = queue => new QueueNotifier(this, queue);
    }

    private bool DecodesMemory => (_config[PciHeader.Command] & PciHeader.CommandMemory) != 0;

    /// <summary>Null if the driver has selected one that does not exist.</summary>
    private int? SelectedQueue => _registers.Peek(MmioRegister.QueueSel) is var queue && queue < _device.QueueCount ? (int)queue : null;

    public void ReadConfig(int offset, Span<byte> data)
    {
        lock (_gate)
        {
            _config.Read(offset, data);
        }
    }

    public void WriteConfig(int offset, ReadOnlySpan<byte> data)
    {
        lock (_gate)
        {
            _config.Write(offset, data);
            _msix.SetFlags(_config[_msixFlags]);
        }
    }

    /// <summary>The offset counts from <see cref="PciLayout.Registers"/>.</summary>
    public void Read(ulong offset, Span<byte> data)
    {
        data.Clear();
        lock (_gate)
        {
            switch (offset)
            {
                case var _ when !DecodesMemory:
                    data.Fill(byte.MaxValue);
                    break;
                case >= PciLayout.PageSize:
                    _msix.Read(offset - PciLayout.PageSize, data);
                    break;
                case >= PciLayout.DeviceConfig:
                    _registers.Read((ulong)MmioRegister.Config + offset - PciLayout.DeviceConfig, data);
                    break;
                case PciLayout.Isr when data.Length == sizeof(byte):
                    data[0] = TakeInterruptStatus();
                    break;
                case < PciLayout.CommonSize when data.Length == WidthOf((CommonField)offset):
                    uint value = ReadField((CommonField)offset);
                    MemoryMarshal.AsBytes(new Span<uint>(ref value))[..data.Length].CopyTo(data);
                    break;
            }
        }
    }

    public void Write(ulong offset, ReadOnlySpan<byte> data)
    {
        lock (_gate)
        {
            switch (offset)
            {
                case var _ when !DecodesMemory:
                    break;
                case >= PciLayout.PageSize:
                    _msix.Write(offset - PciLayout.PageSize, data);
                    break;
                case >= PciLayout.Doorbells and < PciLayout.DeviceConfig:
                    _registers.Poke(MmioRegister.QueueNotify, (uint)(offset - PciLayout.Doorbells) / PciLayout.DoorbellSize);
                    break;
                case < PciLayout.CommonSize when data.Length == WidthOf((CommonField)offset):
                    Span<byte> widened = stackalloc byte[sizeof(uint)];
                    data.CopyTo(widened);
                    WriteField((CommonField)offset, BinaryPrimitives.ReadUInt32LittleEndian(widened));
                    break;
            }
        }
    }

    /// <summary>What a checkpoint needs beyond <see cref="MmioTransport.Save"/>.</summary>
    public void Save(BinaryWriter saved)
    {
        Span<byte> config = stackalloc byte[ConfigSpace.Size];
        _config.Read(0, config);
        saved.Write(config);
        saved.Write(MemoryMarshal.AsBytes(_vectors.AsSpan()));
        _msix.Save(saved);
    }

    public void Restore(BinaryReader saved)
    {
        Span<byte> config = stackalloc byte[ConfigSpace.Size];
        saved.ReadExactly(config);
        saved.ReadExactly(MemoryMarshal.AsBytes(_vectors.AsSpan()));
        _msix.Restore(saved);
        WriteConfig(0, config);
    }

    /// <summary>A driver must access each field at its own width. It is 0 where no field starts.</summary>
    private static int WidthOf(CommonField field) => field switch
    {
        CommonField.Status or CommonField.ConfigGeneration => sizeof(byte),
        >= CommonField.ConfigVector and <= CommonField.QueueNotifyOffset => (int)field % sizeof(ushort) == 0 ? sizeof(ushort) : 0,
        _ => (int)field % sizeof(uint) == 0 ? sizeof(uint) : 0,
    };

    /// <summary>Null for a field that virtio-mmio lacks.</summary>
    private static MmioRegister? RegisterOf(CommonField field) => field switch
    {
        CommonField.DeviceFeatureSelect => MmioRegister.DeviceFeaturesSel,
        CommonField.DeviceFeature => MmioRegister.DeviceFeatures,
        CommonField.DriverFeatureSelect => MmioRegister.DriverFeaturesSel,
        CommonField.DriverFeature => MmioRegister.DriverFeatures,
        CommonField.Status => MmioRegister.Status,
        CommonField.ConfigGeneration => MmioRegister.ConfigGeneration,
        CommonField.QueueSelect => MmioRegister.QueueSel,
        CommonField.QueueSize => MmioRegister.QueueNum,
        CommonField.QueueEnable => MmioRegister.QueueReady,
        CommonField.QueueDescLow => MmioRegister.QueueDescLow,
        CommonField.QueueDescHigh => MmioRegister.QueueDescHigh,
        CommonField.QueueAvailLow => MmioRegister.QueueAvailLow,
        CommonField.QueueAvailHigh => MmioRegister.QueueAvailHigh,
        CommonField.QueueUsedLow => MmioRegister.QueueUsedLow,
        CommonField.QueueUsedHigh => MmioRegister.QueueUsedHigh,
        _ => null,
    };

    private uint ReadField(CommonField field) => field switch
    {
        CommonField.ConfigVector => _vectors[^1],
        CommonField.QueueCount => (uint)_device.QueueCount,
        CommonField.QueueVector => SelectedQueue is { } queue ? _vectors[queue] : NoVector,
        CommonField.QueueNotifyOffset => (uint)(SelectedQueue ?? 0),

        // A queue has its largest size until the driver gives it another.
        CommonField.QueueSize when _registers.Peek(MmioRegister.QueueNum) == 0 => _registers.Peek(MmioRegister.QueueNumMax),
        _ => RegisterOf(field) is { } register ? _registers.Peek(register) : 0,
    };

    private void WriteField(CommonField field, uint value)
    {
        // A driver reads its vector back, to learn whether there is such a one.
        ushort vector = value < _msix.Count ? (ushort)value : NoVector;
        switch (field)
        {
            case CommonField.ConfigVector:
                Volatile.Write(ref _vectors[^1], vector);
                break;
            case CommonField.QueueVector when SelectedQueue is { } queue:
                Volatile.Write(ref _vectors[queue], vector);
                break;
            case CommonField.QueueEnable:
                _registers.Poke(MmioRegister.QueueNum, ReadField(CommonField.QueueSize));
                _registers.Poke(MmioRegister.QueueReady, value);
                break;
            case CommonField.Status when value == (uint)DeviceStatus.Reset:
                _registers.Poke(MmioRegister.Status, value);
                Array.Fill(_vectors, NoVector);
                break;
            case var _ when RegisterOf(field) is { } register:
                _registers.Poke(register, value);
                break;
        }
    }

    private byte TakeInterruptStatus()
    {
        uint causes = _registers.Peek(MmioRegister.InterruptStatus);
        _registers.Poke(MmioRegister.InterruptAck, causes);
        return (byte)causes;
    }

    private sealed class QueueNotifier(PciTransport function, int queue) : IDriverNotifier
    {
        public void NotifyUsedBuffers()
        {
            if (function._msix.IsEnabled)
            {
                function._msix.Signal(Volatile.Read(ref function._vectors[queue]));
            }
            else
            {
                // The function has no interrupt pin, so this only sets the status for a driver that looks.
                function._registers.NotifyUsedBuffers();
            }
        }

        public void NotifyNeedsReset() => function._registers.NotifyNeedsReset();
    }
}
