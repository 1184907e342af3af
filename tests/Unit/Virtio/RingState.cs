using System.Runtime.InteropServices;
using CsCheck;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Virtio;

/// <summary>A tiny guest's RAM at the moment of a kick. It starts as one legal request, which is then damaged.</summary>
/// <param name="Request">Its header and range. Its data is whatever RAM holds.</param>
/// <param name="Table">The ring's descriptors, followed by an indirect table.</param>
/// <param name="Head">What the available ring names.</param>
/// <param name="FirstIndex">Where both rings stand.</param>
/// <param name="Advance">How far the available index has moved from there.</param>
internal sealed record RingState(Request Request, RingDescriptor[] Table, ushort Head, ushort FirstIndex, ushort Advance)
{
    public const int RegionSize = 4096;
    public const int RamSize = 2 * RegionSize;
    public const int DiskSize = 2048;
    public const int QueueSize = 8;

    private const ulong IndirectTable = QueueSize * 16;
    private const ulong Header = 0x200;
    private const ulong Status = 0x300;

    private static readonly byte[] Background = Request.Pattern(RamSize);

    public static QueueLayout Layout { get; } = new(QueueSize, default, new GuestAddress(0x100), new GuestAddress(0x140));

    public static Gen<ulong> Addresses { get; } = Gen.OneOf(
        Gen.ULong[0, RamSize],
        Near(0, IndirectTable, Header, RegionSize - 512, RegionSize, RamSize - 1024, RamSize - 512, RamSize, 1UL << 32, 1UL << 63));

    public static Gen<uint> Lengths { get; } = Gen.OneOf(
        Gen.UInt[0, 8].Select(count => count * 16),
        Near(0, 16, 512, 1024, RegionSize, RamSize, 1UL << 31, uint.MaxValue - 511).Select(length => (uint)length));

    public static Gen<RingState> Any { get; } =
        from type in Gen.Frequency((9, Gen.Enum<RequestType>()), (1, Gen.UInt.Select(number => (RequestType)number)))
        from sector in Gen.Frequency((4, Gen.ULong[0, 3]), (1, Near(0, 4, 1UL << 54, 1UL << 55, 1UL << 63)))
        from count in Gen.Frequency((4, Gen.UInt[0, 2]), (1, Lengths))
        from flags in Gen.OneOfConst(0u, 0u, 1u, 2u)
        from data in Gen.OneOf(Gen.Const(0x400UL), Addresses)
        from cut in Gen.UInt[0, 16]
        from indirect in Gen.Bool
        from damage in Gen.Select(Gen.Int[0, 3], Gen.Bool, Gen.Int[0, 3], Addresses, Lengths, Gen.UShort[0, 9]).Array[0, 3]
        from head in Gen.Frequency((15, Gen.Const((ushort)0)), (1, Gen.UShort[0, 9]), (1, Gen.UShort))
        from first in Near(0, 0x8000).Select(index => (ushort)index)
        from advance in Gen.Frequency((15, Gen.Const((ushort)1)), (1, Near(0, QueueSize, 0x8000).Select(step => (ushort)step)))
        let request = type is RequestType.Discard or RequestType.WriteZeroes
            ? Request.Discard(sector, count, flags) with { Type = type }
            : new Request(type, sector, [], 0)
        let table = Chain(request, data, request.Data.Length > 0 ? 0 : unchecked(count * 512), cut, indirect)
        select new RingState(request, damage.Aggregate(table, Damage), head, first, advance);

    /// <summary>A legal read or write of the whole disk.</summary>
    public static RingState WholeDisk(RequestType type)
    {
        var request = new Request(type, 0, [], 0);
        return new RingState(request, Chain(request, RegionSize, DiskSize, cut: 8, indirect: false), 0, 0, 1);
    }

    public byte[] ToRam()
    {
        byte[] ram = [.. Background];
        MemoryMarshal.AsBytes(Table.AsSpan()).CopyTo(ram);
        Request.ReadableBytes().CopyTo(ram, (int)Header);
        Span<ushort> available = MemoryMarshal.Cast<byte, ushort>(ram.AsSpan((int)Layout.Available.Value));
        available[1] = (ushort)(FirstIndex + Advance);
        available[2 + (FirstIndex % QueueSize)] = Head;
        return ram;
    }

    public override string ToString() =>
        $"{Request.Type} at {Request.Sector}, head {Head}, index {FirstIndex}+{Advance}: "
        + string.Join("; ", Table.Select(entry => $"{entry.Address:x}+{entry.Length:x} {entry.Flags} {entry.Next}"));

    private static Gen<ulong> Near(params ulong[] edges) =>
        Gen.Select(Gen.OneOfConst(edges), Gen.OneOfConst(0, 0, -1, 1), (edge, step) => edge + (ulong)step);

    private static RingDescriptor[] Chain(Request request, ulong data, uint dataLength, uint cut, bool indirect)
    {
        DescriptorFlags direction = request.Type == RequestType.Write ? DescriptorFlags.None : DescriptorFlags.Write;
        RingDescriptor[] chain =
        [
            new() { Address = Header, Length = cut, Flags = DescriptorFlags.Next, Next = 1 },
            new() { Address = Header + cut, Length = (uint)(Request.HeaderLength + request.Data.Length) - cut, Flags = DescriptorFlags.Next, Next = 2 },
            new() { Address = data, Length = dataLength, Flags = direction | DescriptorFlags.Next, Next = 3 },
            new() { Address = Status, Length = 1, Flags = DescriptorFlags.Write },
        ];
        RingDescriptor[] table = [.. chain, .. new RingDescriptor[QueueSize - chain.Length], .. chain];
        table[0] = indirect ? new() { Address = IndirectTable, Length = (uint)chain.Length * 16, Flags = DescriptorFlags.Indirect } : table[0];
        return table;
    }

    private static RingDescriptor[] Damage(RingDescriptor[] table, (int Index, bool Indirect, int Field, ulong Address, uint Length, ushort Small) damage)
    {
        ref RingDescriptor entry = ref table[damage.Index + (damage.Indirect ? QueueSize : 0)];
        entry = damage.Field switch
        {
            0 => entry with { Address = damage.Address },
            1 => entry with { Length = damage.Length },
            2 => entry with { Flags = (DescriptorFlags)damage.Small },
            _ => entry with { Next = damage.Small },
        };
        return table;
    }
}
