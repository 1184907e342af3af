using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Pci;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Pci;

/// <summary>A real disk on a PCI bus, and a driver that learns all it knows of it from the configuration space, as Linux does.</summary>
internal sealed class FakePciDriver : IDisposable
{
    public const ulong Window = 0xD010_0000, SharedRegion = 0xE000_0000, MmioWindow = 0xD000_0000;
    public const ulong MessageAddress = 0xFEE0_1000;
    public const uint ConfigMessage = 0x40, QueueMessage = 0x41;
    public const int Disk = 1;

    private const uint ChangeVector = 0, QueueVector = 1;

    private readonly GuestAddress _rings, _request;
    private DriverQueue? _queue;

    public FakePciDriver()
    {
        Machine = new FakeMachine(new FakeOptions { MemoryBytes = 1 << 20, Driver = null }, "ram=1M,num_queues=2,queue_size=64");
        _rings = Machine.Allocate(0x8000);
        _request = Machine.Allocate(0x1000);
        var layout = new PciLayout(Window, SharedRegion, MmioWindow);
        Bus = new PciBus([new PciTransport(Machine.Disk.Transport, layout, (address, data) => Messages.Add((address, data)))], Window);
    }

    public FakeMachine Machine { get; }

    public PciBus Bus { get; }

    public BlockingCollection<(ulong Address, uint Data)> Messages { get; } = [];

    public int MsixFlags => Capabilities().Single(at => ReadConfig(at, 1) == (uint)PciCapability.Msix) + MsixSpec.Flags;

    /// <summary>The address of the MSI-X table.</summary>
    public ulong Table => Bars()[ReadConfig(MsixFlags + 2, 4) & 7].Start + (ReadConfig(MsixFlags + 2, 4) & ~7u);

    public ulong QueueMask => Table + (QueueVector * MsixSpec.EntrySize) + MsixSpec.EntryVectorCtrl;

    public uint ReadConfig(int offset, int width, int device = Disk)
    {
        byte[] data = new byte[sizeof(uint)];
        Assert.True(Bus.TryAccessPort(Select(device, offset), data.AsSpan(0, width), isWrite: false));
        return BitConverter.ToUInt32(data);
    }

    public void WriteConfig(int offset, int width, uint value) =>
        Assert.True(Bus.TryAccessPort(Select(Disk, offset), BitConverter.GetBytes(value).AsSpan(0, width), isWrite: true));

    public uint Read(ulong address, int width)
    {
        byte[] data = new byte[sizeof(uint)];
        Assert.True(Bus.TryAccessMemory(address, data.AsSpan(0, width), isWrite: false));
        return BitConverter.ToUInt32(data);
    }

    public void Write(ulong address, int width, uint value) =>
        Assert.True(Bus.TryAccessMemory(address, BitConverter.GetBytes(value).AsSpan(0, width), isWrite: true));

    public IEnumerable<int> Capabilities()
    {
        for (int at = (int)ReadConfig(PciHeader.CapabilityList, 1); at != 0; at = (int)ReadConfig(at + 1, 1))
        {
            yield return at;
        }
    }

    public Dictionary<uint, (ulong Start, ulong Length)> Bars()
    {
        int at = Capabilities().Single(each => ReadConfig(each, 1) == (uint)PciCapability.EnhancedAllocation);
        return Enumerable.Range(0, (int)ReadConfig(at + 2, 1)).Select(index => at + 4 + (12 * index)).ToDictionary(
            entry => (ReadConfig(entry, 4) >> 4) & 0xF,
            entry => ((ulong)ReadConfig(entry + 4, 4), (ulong)(ReadConfig(entry + 8, 4) | 3) + 1));
    }

    public int Capability(VirtioCapability kind) =>
        Capabilities().Single(at => ReadConfig(at, 1) == (uint)PciCapability.Vendor && ReadConfig(at + 3, 1) == (uint)kind);

    public ulong AddressOf(VirtioCapability kind) => Bars()[ReadConfig(Capability(kind) + 4, 1)].Start + ReadConfig(Capability(kind) + 8, 4);

    /// <summary>Resets the disk, and brings its first queue up with a vector of its own.</summary>
    public void Start()
    {
        ulong common = AddressOf(VirtioCapability.CommonCfg), table = Table;
        WriteConfig(PciHeader.Command, 2, PciHeader.CommandMemory | PciHeader.CommandMaster);
        Set(CommonField.Status, 1, 0);
        foreach ((uint vector, uint message) in new[] { (ChangeVector, ConfigMessage), (QueueVector, QueueMessage) })
        {
            uint[] entry = [(uint)MessageAddress, 0, message, 0];
            foreach ((int index, uint word) in entry.Index())
            {
                Write(table + (vector * MsixSpec.EntrySize) + (ulong)(4 * index), 4, word);
            }
        }

        WriteConfig(MsixFlags, 2, MsixSpec.FlagsEnable);
        Set(CommonField.DriverFeatureSelect, 4, 1);
        Set(CommonField.DriverFeature, 4, (uint)(RingFeatures.Version1 >> 32));
        Set(CommonField.Status, 1, (uint)(DeviceStatus.Acknowledge | DeviceStatus.Driver | DeviceStatus.FeaturesOk));
        Set(CommonField.ConfigVector, 2, ChangeVector);

        // The queue keeps the size that the device offers.
        Set(CommonField.QueueSelect, 2, 0);
        QueueLayout layout = DriverQueue.LayOut(_rings, (int)Read(common + (ulong)CommonField.QueueSize, 2));
        _queue = new DriverQueue(Machine.Memory, layout, RingFeatures.Version1);
        Set(CommonField.QueueDescLow, 4, (uint)layout.Descriptors.Value);
        Set(CommonField.QueueAvailLow, 4, (uint)layout.Available.Value);
        Set(CommonField.QueueUsedLow, 4, (uint)layout.Used.Value);
        Set(CommonField.QueueVector, 2, QueueVector);
        Set(CommonField.QueueEnable, 2, 1);
        Set(CommonField.Status, 1, (uint)DeviceStatus.DriverOk);

        // Whatever was pending from before has now been sent.
        while (Messages.TryTake(out _))
        {
        }

        void Set(CommonField field, int width, uint value) => Write(common + (ulong)field, width, value);
    }

    /// <summary>Reads or writes the first sector, and waits for the used ring to show it.</summary>
    public byte[] Transfer(byte[]? written = null)
    {
        GuestAddress data = _request + 512, status = _request + 1024;
        Machine.Memory.Write(_request, new RequestHeader { Type = written is null ? RequestType.Read : RequestType.Write });
        Machine.Memory.Write(status, byte.MaxValue);
        (written ?? new byte[512]).CopyTo(Machine.Memory.Slice(data, 512));
        DescriptorFlags direction = written is null ? DescriptorFlags.Write : DescriptorFlags.None;
        _queue!.Descriptors[0] = new() { Address = _request.Value, Length = 16, Flags = DescriptorFlags.Next, Next = 1 };
        _queue.Descriptors[1] = new() { Address = data.Value, Length = 512, Flags = DescriptorFlags.Next | direction, Next = 2 };
        _queue.Descriptors[2] = new() { Address = status.Value, Length = 1, Flags = DescriptorFlags.Write };
        Submit(head: 0);

        Assert.True(SpinWait.SpinUntil(() => _queue.TryTakeUsed(out _), FakeQueue.Patience));
        Assert.Equal(0, Machine.Memory.Read<byte>(status));
        return Machine.Memory.Slice(data, 512).ToArray();
    }

    public void Submit(ushort head)
    {
        _queue!.Add(head);
        _queue.Publish();
        Write(AddressOf(VirtioCapability.NotifyCfg), 2, 0);
    }

    public uint NextMessage()
    {
        Assert.True(Messages.TryTake(out (ulong Address, uint Data) message, FakeQueue.Patience));
        Assert.Equal(MessageAddress, message.Address);
        return message.Data;
    }

    public void Dispose()
    {
        Machine.Dispose();
        Messages.Dispose();
    }

    private ushort Select(int device, int offset)
    {
        uint address = 0x8000_0000 | (uint)(device << 11) | (uint)(offset & 0xFC);
        Assert.True(Bus.TryAccessPort(PciBus.AddressPort, MemoryMarshal.AsBytes(new Span<uint>(ref address)), isWrite: true));
        return (ushort)(PciBus.DataPort + (offset & 3));
    }
}
