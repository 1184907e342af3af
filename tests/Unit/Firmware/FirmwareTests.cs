using System.Text;
using MiniVmm.Firmware;
using MiniVmm.Plans;

namespace MiniVmm.UnitTests.Firmware;

public sealed class FirmwareTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    [Theory]
    [InlineData(1, 0)]
    [InlineData(4, 2)]
    [InlineData(MachineLimits.Cpus, MachineLimits.Disks + 1)]
    [InlineData(MachineLimits.Cpus, MachineLimits.Devices)]
    [InlineData(2, 3, true)]
    public void Iasl_reads_every_table_and_compiles_it_again_without_complaint(int cpus, int devices, bool addOns = false)
    {
        var plan = new MachinePlan { KernelPath = "", CpuCount = cpus, LeastSlots = devices, OnPci = addOns, HasSerialChannel = addOns };
        var image = AcpiTables.Build(new Blueprint(plan));
        Assert.InRange(image.Length, 0, (int)(MemoryMap.MpTable - MemoryMap.AcpiTables));
        Assert.Equal("RSD PTR "u8, image.AsSpan(0, 8));
        Assert.Equal((0, 0), (Sum(image[..20]), Sum(image[..36])));

        byte[] Follow(byte[] table, int field)
        {
            var start = (int)(BitConverter.ToUInt64(table, field) - MemoryMap.AcpiTables);
            return image[start..(start + BitConverter.ToInt32(image, start + 4))];
        }

        var xsdt = Follow(image, 24);
        var fadt = Follow(xsdt, 36);
        Assert.Contains("\"XSDT\"", Disassemble(xsdt), StringComparison.Ordinal);
        Assert.Matches(@"RTC Century Index : 32(?s).*Hardware Reduced \(V5\) : 1", Disassemble(fadt));
        Assert.Equal(cpus, Disassemble(Follow(xsdt, 44)).AsSpan().Count("Processor Enabled : 1"));
        var dsdt = Disassemble(Follow(fadt, 140)).AsSpan();
        Assert.Equal(addOns ? (0, 1, 2) : (devices, 0, 1), (dsdt.Count("\"LNRO0005\""), dsdt.Count("\"PNP0A03\""), dsdt.Count("\"PNP0501\"")));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(MachineLimits.Cpus)]
    public void The_mp_table_sums_to_zero_and_lists_every_cpu(int cpus)
    {
        var image = MpTable.Build(cpus);
        var table = image[(int)(BitConverter.ToUInt32(image, 4) - MemoryMap.MpTable)..];

        Assert.Equal((0, 0), (Sum(image[..16]), Sum(table)));
        Assert.Equal(table.Length, BitConverter.ToUInt16(table, 4));
        Assert.InRange(image.Length, 0, (int)(MemoryMap.ResetVector - MemoryMap.MpTable));
        Assert.Equal(Enumerable.Range(0, cpus), table[44..].Chunk(20).TakeWhile(entry => entry[0] == 0).Select(entry => (int)entry[1]));
    }

    [Fact]
    public void Every_device_has_an_interrupt_line_of_its_own()
    {
        uint[] lines = [MemoryMap.UartInterrupt, MemoryMap.RtcInterrupt, .. Enumerable.Range(0, MachineLimits.Disks + 1).Select(index => VirtioSlot.At(index).Interrupt)];

        Assert.Distinct(lines);
        Assert.True(lines.Max() < MemoryMap.InterruptLines);
    }

    [Fact]
    public void The_most_devices_share_lines_in_pairs_and_leave_the_first_four_theirs()
    {
        VirtioSlot[] slots = [.. Enumerable.Range(0, MachineLimits.Devices).Select(VirtioSlot.At)];
        var onLine = slots.ToLookup(slot => slot.Interrupt);

        Assert.Equal([5u, 6, 7, .. Enumerable.Range(9, 15).Select(line => (uint)line)], onLine.Select(line => line.Key));
        Assert.Equal([1, 1, 1, 1, .. Enumerable.Repeat(2, 14)], onLine.Select(line => line.Count()));
        Assert.True(slots[^1].SharedRegion + MemoryMap.SharedRegionRoom <= MemoryMap.IoApic);
    }

    public void Dispose() => _folder.Dispose();

    private static int Sum(byte[] bytes) => bytes.Sum(value => value) % 256;

    private string Disassemble(byte[] table)
    {
        var name = Encoding.ASCII.GetString(table, 0, 4);
        File.WriteAllBytes(_folder[$"{name}.dat"], table);
        var reading = _folder.Shell($"iasl -d {name}.dat; cat {name}.dsl");

        Assert.DoesNotMatch(@"(?i)warning|error|incorrect|invalid|\*\*\*\*", reading);
        Assert.Contains(" 0 Errors, 0 Warnings, 0 Remarks", _folder.Shell($"iasl {name}.dsl"), StringComparison.Ordinal);
        return reading;
    }
}
