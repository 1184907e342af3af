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

    // A Sapphire Rapids under Linux 6.1, put together from KVM's source: XCR0 has the tiles' configuration (17) and not their data (18).
    private static readonly KvmCpuidEntry2[] Xeon =
    [
        new(7, 0, 1, 1, 0xF1BF_07AB, 0x1B41_5F6E, 0xAFC1_4410),
        new(0xD, 0, 1, 0x2_02E7, 0xB00, 0xB00, 0),
        new(0xD, 9, 1, 8, 0xA80, 0, 0),
        new(0xD, 17, 1, 0x40, 0xAC0, 2, 0),
        new(0x1D, 1, 1, 0x0400_2000, 0x8_0040, 0x10, 0),
    ];

    [Fact]
    public void Half_of_amx_is_never_offered()
    {
        var leaves = new GuestCpuid(Xeon, 1, hasDeadlineTimer: true).For(0).ToDictionary(entry => (entry.Function, entry.Index));

        Assert.Equal((0x2E7u, 0xAC81_4410u), (leaves[(0xD, 0)].Eax, leaves[(7, 0)].Edx));
        Assert.Equal((8u, 0u, 0u), (leaves[(0xD, 9)].Eax, leaves[(0xD, 17)].Eax, leaves[(0x1D, 1)].Eax));
    }

    [Fact]
    public void What_a_saved_state_cannot_hold_is_hidden()
    {
        KvmCpuidEntry2[] host =
        [
            new(7, 0, 1, 0, 0, 0x81, 0x10_0010),
            new(0xD, 1, 1, 0xF, 0, 0x1900, 0),
            new(0xD, 11, 1, 16, 0, 1, 0),
            new(0x8000_0007, 0, 0, 0, 0, 0, 0x100),
        ];

        var leaves = new GuestCpuid(host, 1, hasDeadlineTimer: true).For(0);

        Assert.Equal([0x1u, 0x10u, 0x100u, 0u, 0u], [leaves[0].Ecx, leaves[0].Edx, leaves[1].Ecx, leaves[2].Eax, leaves[3].Edx]);
    }

    [Theory]
    [InlineData(true, 0x21u, 0x5u, 1u)]
    [InlineData(false, 0x1u, 0x1u, 0u)]
    public void Vmx_and_svm_are_passed_on_unless_hidden(bool nested, uint intel, uint amd, uint svmRevision)
    {
        KvmCpuidEntry2[] host = [new(1, 0, 0, 0, 0, 0x21, 0), new(0x8000_0001, 0, 0, 0, 0, 0x5, 0), new(0x8000_000A, 0, 0, 1, 8, 0, 9)];

        var leaves = new GuestCpuid(host, 1, hasDeadlineTimer: false, nested).For(0);

        Assert.Equal((intel, amd, svmRevision), (leaves[0].Ecx & 0xFF, leaves[1].Ecx, leaves[2].Eax));
    }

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
