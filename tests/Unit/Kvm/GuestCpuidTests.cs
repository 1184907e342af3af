using MiniVmm.Kvm;

namespace MiniVmm.UnitTests.Kvm;

public class GuestCpuidTests
{
    // As KVM might give them from CPU 0x2A of a host with two threads a core.
    private static readonly KvmCpuidEntry2[] Host =
    [
        new(1, 0, 0, 0x906EA, 0x2A40_0800, 0, 0),
        new(4, 0, 1, 0x7C00_4121, 0, 0, 0),
        new(4, 3, 1, 0x7C0F_C163, 0, 0, 0),
        new(0xB, 0, 1, 1, 2, 0x100, 0x2A),
        new(0xB, 1, 1, 6, 64, 0x201, 0x2A),
        new(0x8000_0008, 0, 0, 0x3030, 0, 0x603F, 0),
        new(0x8000_001E, 0, 0, 0x2A, 0x115, 0x301, 0),
    ];

    [Theory]
    [InlineData(1, 0u)]
    [InlineData(2, 1u)]
    [InlineData(6, 3u)]
    [InlineData(128, 7u)]
    public void Every_leaf_agrees_on_the_apic_id_and_the_shape_of_the_package(int cpus, uint bits)
    {
        var last = (uint)cpus - 1;
        var leaves = new GuestCpuid(Host, cpus, hasDeadlineTimer: true).For(last).ToDictionary(entry => (entry.Function, entry.Index));

        Assert.Equal([last, last, last, last], [leaves[(1, 0)].Ebx >> 24, leaves[(0xB, 0)].Edx, leaves[(0xB, 1)].Edx, leaves[(0x8000_001E, 0)].Eax]);
        Assert.Equal((0u, 1u), (leaves[(0xB, 0)].Eax, leaves[(0xB, 0)].Ebx));
        Assert.Equal((bits, (uint)cpus), (leaves[(0xB, 1)].Eax, leaves[(0xB, 1)].Ebx));
        Assert.Equal((bits << 12) | last, leaves[(0x8000_0008, 0)].Ecx);
        Assert.Equal((0u, (1u << (int)bits) - 1), ((leaves[(4, 0)].Eax >> 14) & 0xFFF, (leaves[(4, 3)].Eax >> 14) & 0xFFF));
    }
}
