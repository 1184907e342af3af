using CsCheck;
using MiniVmm.Debugging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Debugging;

public sealed class DebugMemoryTests : IDisposable
{
    private const int MemoryBytes = 4 << 20;
    private const ulong Top = 0x10_000, Kernel = 0xFFFF_FFFF_8000_0000;

    private static readonly KvmSregs Paging = new() { Efer = 1 << 10, Cr3 = Top };

    private readonly GuestMemory _memory = new(new MemoryRegion(default, Mapping.Guarded(MemoryBytes)));

    [Fact]
    public void Small_and_large_pages_are_found_also_from_a_program_under_isolation()
    {
        _memory.Write(new GuestAddress(Top + (511 * 8)), 0x2_0001UL);
        _memory.Write(new GuestAddress(0x2_0000 + (510 * 8)), 0x3_0001UL);
        _memory.Write(new GuestAddress(0x3_0000), 0x4_0001UL);
        _memory.Write(new GuestAddress(0x3_0008), 0x8000_0000_0020_0081UL);
        _memory.Write(new GuestAddress(0x4_0008), 0x7001UL);
        var pages = new PageWalker(_memory, kernelIsInPlace: false);

        Assert.Equal(0x7234UL, pages.Find(Kernel + 0x1234, Paging)?.Value);
        Assert.Equal(0x21_2345UL, pages.Find(Kernel + 0x21_2345, Paging)?.Value);
        Assert.Equal(0x7234UL, pages.Find(Kernel + 0x1234, Paging with { Cr3 = Top + 0x1000, Cs = new KvmSegment { Dpl = 3 } })?.Value);
        Assert.Null(pages.Find(Kernel, Paging));
        Assert.Null(pages.Find((Kernel + 0x1234) & long.MaxValue, Paging));
    }

    [Fact]
    public void No_page_table_leads_outside_ram()
    {
        int found = 0;
        Gen.Select(Gen.OneOf(Gen.ULong[0, 2 * MemoryBytes], Gen.ULong[Top, Top + 0xFFF], Gen.ULong), Gen.Long[-1L << 40, 1L << 40], Gen.ULong).Check(3000, generated =>
        {
            System.Runtime.InteropServices.MemoryMarshal.Cast<byte, ulong>(_memory.Slice(new GuestAddress(Top), 4096)).Fill(generated.Item1);
            if (new PageWalker(_memory, kernelIsInPlace: true).Find((ulong)generated.Item2, Paging with { Cr4 = generated.Item3 }) is { } at)
            {
                Assert.InRange(at.Value, 0UL, MemoryBytes - 1UL);
                found++;
            }
        });
        Assert.True(found > 0);
    }

    [Fact]
    public void A_breakpoint_is_hidden_and_leaves_code_that_the_guest_has_rewritten()
    {
        var points = new DebugPoints(_memory, hasRegisters: true);
        (GuestAddress first, GuestAddress second) = (new(1), new(2));
        _memory.Write(first, (ushort)0x5555);
        points.Insert(new DebugPoint(PointKind.Software, Kernel + 1, 1), first);
        points.Insert(new DebugPoint(PointKind.Software, Kernel + 2, 1), second);
        Assert.Equal((0xCCCC, 0x55), (_memory.Read<ushort>(first), points.Read(first)));

        _memory.Write(second, (byte)0x90);
        points.RemoveAll();
        Assert.Equal((0x9055, default), (_memory.Read<ushort>(first), points.Setting.Control));
    }

    [Fact]
    public void In_the_lab_a_breakpoint_is_an_emulated_instruction_and_a_register()
    {
        var points = new DebugPoints(_memory, hasRegisters: false);
        DebugPoint[] five = [.. Enumerable.Range(0, 5).Select(at => new DebugPoint(at == 1 ? PointKind.Hardware : PointKind.Software, Kernel + (ulong)at, 1))];
        Array.ForEach(five[..4], point => points.Insert(point, new GuestAddress(point.Address - Kernel)));
        Assert.Throws<MiniVmmException>(() => points.Insert(five[4], new GuestAddress(4)));

        Assert.Equal((0x6E6E_6E6EUL, GuestDebugControl.UseHwBp, 0xAAUL), (_memory.Read<ulong>(default), points.Setting.Control, points.Setting.Debugreg[7]));
        Assert.Equal(five[2], points.CauseOf(new KvmDebugExit(1, Kernel + 2, Dr6: 0xFFFF_0FF4, 0)));
        points.RemoveAll();
        Assert.Equal((0UL, default), (_memory.Read<ulong>(default), points.Setting.Control));
    }

    [Fact]
    public void Four_aligned_points_go_into_the_debug_registers()
    {
        var points = new DebugPoints(_memory, hasRegisters: true);
        DebugPoint[] four = [new(PointKind.Hardware, 0x101, 1), new(PointKind.Write, 0x208, 8), new(PointKind.Access, 0x304, 4), new(PointKind.Read, 0x402, 2)];
        Assert.Throws<MiniVmmException>(() => points.Insert(new DebugPoint(PointKind.Write, 0x204, 8), null));
        Array.ForEach(four, point => points.Insert(point, null));
        Assert.Throws<MiniVmmException>(() => points.Insert(new DebugPoint(PointKind.Write, 0x500, 1), null));

        KvmGuestDebug setting = points.Setting;
        Assert.Equal([0x101, 0x208, 0x304, 0x402, 0, 0, 0, 0x7F90_00AA], ((ReadOnlySpan<ulong>)setting.Debugreg).ToArray());
        Assert.Equal(four[2], points.CauseOf(new KvmDebugExit(1, 0, Dr6: 0xFFFF_0FF4, 0)));
    }

    public void Dispose() => _memory.Dispose();
}
