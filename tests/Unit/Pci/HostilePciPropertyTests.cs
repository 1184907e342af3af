using CsCheck;
using MiniVmm.Devices.Pci;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Pci;

/// <summary>
/// Whatever a guest does to the ports, the configuration space, the MSI-X table and the registers of a running disk, nothing crashes,
/// the function's description stays as it was, each message is an interrupt, and a reset brings the disk back.
/// </summary>
public sealed class HostilePciPropertyTests
{
    private const ulong Table = FakePciDriver.Window + PciLayout.PageSize;

    private static readonly Gen<ulong> Values = Gen.OneOf(
        Gen.ULong[0, 3],
        Gen.ULong[0, 16],
        Gen.OneOfConst<ulong>(0x4000, 0x8000, 0xC000, 0xFFFF, 0xFEE0_0000, 0xFEEF_F00C, 0x1_FEE0_0000, uint.MaxValue, ulong.MaxValue),
        Gen.ULong);

    private static readonly Gen<bool> Writes = Gen.OneOfConst(true, true, true, false);

    private static readonly Gen<Access> PortAccesses = Gen.Select(
        Gen.Frequency(
            (6, Gen.UInt[0, 0x47].Select(offset => 0x8000_0800 | offset)),
            (3, Gen.UInt[0x8000_0000, 0x8000_17FF]),
            (1, Gen.UInt)),
        Gen.Frequency((4, Gen.ULong[PciBus.DataPort, PciBus.DataPort + 3]), (1, Gen.ULong[PciBus.AddressPort - 4, PciBus.DataPort + 8])),
        Gen.OneOfConst(1, 2, 4),
        Values,
        Writes,
        (selected, port, width, value, isWrite) => new Access(selected, port, width, value, isWrite));

    private static readonly Gen<Access> MemoryAccesses = Gen.Select(
        Gen.Frequency(
            (4, Gen.Enum<CommonField>().Select(field => FakePciDriver.Window + (ulong)field)),
            (4, Gen.ULong[0, 16].Select(word => Table + (4 * word))),
            (1, Gen.ULong[Table, Table + 64]),
            (1, Gen.ULong[Table + MsixTable.PendingOffset - 8, Table + MsixTable.PendingOffset + 16]),
            (1, Gen.ULong[FakePciDriver.Window + PciLayout.Doorbells, FakePciDriver.Window + PciLayout.Doorbells + 16]),
            (2, Gen.ULong[FakePciDriver.Window - 8, FakePciDriver.Window + PciLayout.WindowSize + 8])),
        Gen.Frequency((6, Gen.OneOfConst(1, 2, 2, 4, 4, 4, 8)), (1, Gen.Int[1, 8])),
        Values,
        Writes,
        (address, width, value, isWrite) => new Access(null, address, width, value, isWrite));

    [Fact]
    public void Accesses_may_come_in_any_order() => Check(cases: 200);

    [Fact]
    [Trait("Duration", "Long")]
    public void Accesses_may_come_in_many_more_orders() => Check(cases: 10_000);

    private static void Check(int cases)
    {
        using var driver = new FakePciDriver();
        driver.Start();
        uint[] description = Describe(driver);
        Gen.OneOf(PortAccesses, MemoryAccesses, MemoryAccesses).Array[1, 80].Check(cases, accesses =>
        {
            // A request and then a broken one, so that both vectors are signalled while the accesses come.
            driver.Submit(head: 0);
            driver.Submit(head: 5000);
            foreach (Access access in accesses)
            {
                access.MakeOn(driver.Bus);
            }

            Assert.All(driver.Messages.ToArray(), message => Assert.Equal(0xFEEUL, message.Address >> 20));
            driver.Start();
            driver.WriteConfig(PciHeader.InterruptLine, 1, 0);
            Assert.Equal(description, Describe(driver));

            byte[] sector = Request.Pattern(512, (int)accesses[0].Value);
            driver.Transfer(sector);
            Assert.Equal(FakePciDriver.QueueMessage, driver.NextMessage());
            Assert.Equal(sector, driver.Transfer());
        });
    }

    private static uint[] Describe(FakePciDriver driver) =>
        [.. Enumerable.Range(0, 2 * ConfigSpace.Size / 4).Select(word => driver.ReadConfig(4 * word % ConfigSpace.Size, 4, device: word / 64))];

    /// <param name="Selected">What is first written to the address port. Null for an access to memory.</param>
    private sealed record Access(uint? Selected, ulong Place, int Width, ulong Value, bool IsWrite)
    {
        public void MakeOn(PciBus bus)
        {
            Span<byte> data = BitConverter.GetBytes(Value).AsSpan(0, Width);
            if (Selected is { } selected)
            {
                bus.TryAccessPort(PciBus.AddressPort, BitConverter.GetBytes(selected), isWrite: true);
                bus.TryAccessPort((ushort)Place, data, IsWrite);
            }
            else
            {
                bus.TryAccessMemory(Place, data, IsWrite);
            }
        }
    }
}
