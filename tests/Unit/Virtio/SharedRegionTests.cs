using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Virtio;

public sealed class SharedRegionTests
{
    private const ulong Address = 0x1_E000_0000;
    private const ulong Absent = ulong.MaxValue;

    [Theory]
    [InlineData(true, 0, 0, Address, 4096)]
    [InlineData(true, 0, FlagPage.TransportRegion, Absent, Absent)]
    [InlineData(true, FlagPage.TransportRegion, FlagPage.TransportRegion, Address, 4096)]
    [InlineData(true, FlagPage.TransportRegion, 0, Absent, Absent)]
    [InlineData(true, FlagPage.TransportRegion, 0x100 + FlagPage.TransportRegion, Absent, Absent)]
    [InlineData(false, 0, 0, Absent, Absent)]
    public void A_region_answers_to_its_own_number_alone(bool offered, byte number, uint selected, ulong address, ulong length)
    {
        using var page = Mapping.Anonymous(Mapping.PageSize);
        using var memory = new GuestMemory(new MemoryRegion(default, Mapping.Anonymous(Mapping.PageSize)));
        using var transport = new MmioTransport(new RegionDevice(offered ? page : null, number), memory, new GuestAddress(Address));
        transport.Write((ulong)MmioRegister.ShmSel, BitConverter.GetBytes(selected));
        Assert.Equal((address, length), (ReadPair(transport, MmioRegister.ShmBaseLow), ReadPair(transport, MmioRegister.ShmLenLow)));
    }

    private static ulong ReadPair(MmioTransport transport, MmioRegister low)
    {
        Span<byte> halves = stackalloc byte[sizeof(ulong)];
        transport.Read((ulong)low, halves[..sizeof(uint)]);
        transport.Read((ulong)low + sizeof(uint), halves[sizeof(uint)..]);
        return MemoryMarshal.Read<ulong>(halves);
    }

    private sealed record RegionDevice(Mapping? SharedRegion, byte SharedRegionNumber) : IVirtioDevice
    {
        public DeviceType Type => DeviceType.Console;

        public ulong Features => 0;

        public int QueueCount => 0;

        public ushort MaxQueueSize => 0;

        public ReadOnlySpan<byte> Config => [];

        public void StartQueue(int index, QueueConnection connection) => throw new NotSupportedException();

        public void StopQueue(int index) => throw new NotSupportedException();
    }
}
