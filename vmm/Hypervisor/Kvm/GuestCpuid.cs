using System.Numerics;
using System.Runtime.Intrinsics.X86;

namespace MiniVmm.Kvm;

/// <summary>
/// What CPUID tells each vCPU: every feature that KVM supports but AMX, CET and the invariant TSC, in one package of
/// single-threaded cores whose APIC ids count from 0.
/// KVM's own list describes whichever host CPU was asked, so each field about topology is rewritten.
/// </summary>
internal sealed class GuestCpuid(IReadOnlyList<KvmCpuidEntry2> supported, int cpuCount, bool hasDeadlineTimer, bool nested = true)
{
    public const uint XsaveComponents = 0xD;

    private const uint Features = 1;
    private const uint IntelCaches = 4;
    private const uint MoreFeatures = 7;
    private const uint Topology = 0xB;
    private const uint TileShapes = 0x1D, TileMultiplier = 0x1E;
    private const uint TopologyV2 = 0x1F;
    private const uint AmdFeatures = 0x8000_0001;
    private const uint NameStart = 0x8000_0002, NameEnd = 0x8000_0004;
    private const uint PowerFeatures = 0x8000_0007;
    private const uint AmdSizes = 0x8000_0008;
    private const uint SvmFeatures = 0x8000_000A;
    private const uint AmdCaches = 0x8000_001D;
    private const uint AmdTopology = 0x8000_001E;

    private const uint DeadlineTimerFeature = 1u << 24;
    private const uint HypervisorFeature = 1u << 31;
    private const uint ManyCoresFeature = 1u << 28;
    private const uint VmxFeature = 1 << 5, SvmFeature = 1 << 2;
    private const uint AmxFeatures = (1 << 22) | (1 << 24) | (1 << 25), AmxHalfFloats = 1 << 21, AmxComplex = 1 << 8;
    private const int TileConfig = 17, TileData = 18;
    private const uint ShadowStacks = 1 << 7, BranchTracking = 1 << 20, SupervisorShadowStacks = 1 << 18;
    private const int CetUser = 11, CetSupervisor = 12;
    private const uint InvariantTsc = 1 << 8;
    private const uint ThreadLevel = 1 << 8;
    private const uint CoreLevel = 2 << 8;

    private uint Cores => (uint)cpuCount;

    /// <summary>A package spans a power of two of APIC ids.</summary>
    private uint ApicIds => BitOperations.RoundUpToPowerOf2(Cores);

    private uint ApicIdBits => uint.Log2(ApicIds);

    public KvmCpuidEntry2[] For(uint apicId) => [.. supported.SelectMany(entry => entry.Function switch
    {
        Topology or TopologyV2 => entry.Index == 0 ? Levels(entry.Function, apicId) : [],
        _ => [Rewrite(entry, apicId)],
    })];

    private KvmCpuidEntry2[] Levels(uint function, uint apicId) =>
    [
        new(function, 0, KvmConstants.CpuidFlagSignificantIndex, 0, 1, ThreadLevel, apicId),
        new(function, 1, KvmConstants.CpuidFlagSignificantIndex, ApicIdBits, Cores, CoreLevel | 1, apicId),
        new(function, 2, KvmConstants.CpuidFlagSignificantIndex, 0, 0, 2, apicId),
    ];

    private KvmCpuidEntry2 Rewrite(KvmCpuidEntry2 entry, uint apicId) => entry.Function switch
    {
        // The deadline timer needs no calibration at boot, and costs one MSR write a tick.
        Features => entry with
        {
            Ebx = (apicId << 24) | (ApicIds << 16) | (entry.Ebx & 0xFFFF),
            Ecx = (nested ? entry.Ecx : entry.Ecx & ~VmxFeature) | HypervisorFeature | (hasDeadlineTimer ? DeadlineTimerFeature : 0),
            Edx = cpuCount > 1 ? entry.Edx | ManyCoresFeature : entry.Edx & ~ManyCoresFeature,
        },
        IntelCaches when entry.Eax != 0 => entry with { Eax = (Math.Min(ApicIds - 1, 63) << 26) | SharedCache(entry.Eax, ApicIds) },
        AmdCaches when entry.Eax != 0 => entry with { Eax = SharedCache(entry.Eax, Cores) },
        AmdSizes => entry with { Ecx = (ApicIdBits << 12) | (Cores - 1) },
        AmdTopology => entry with { Eax = apicId, Ebx = apicId, Ecx = 0 },
        AmdFeatures when !nested => entry with { Ecx = entry.Ecx & ~SvmFeature },
        SvmFeatures when !nested => Filled(entry, default),

        // KVM leaves the model's name blank.
        >= NameStart and <= NameEnd => Filled(entry, X86Base.CpuId(unchecked((int)entry.Function), 0)),

        // Linux would prefer the bare TSC to KVM's clock, which alone stays right where the host's TSC does not.
        PowerFeatures => entry with { Edx = entry.Edx & ~InvariantTsc },
        _ => WithoutCet(WithoutAmx(entry)),
    };

    /// <summary>A saved state would miss the shadow stack's pointer, which is neither a register nor an MSR to KVM.</summary>
    private static KvmCpuidEntry2 WithoutCet(KvmCpuidEntry2 entry) => (entry.Function, entry.Index) switch
    {
        (MoreFeatures, 0) => entry with { Ecx = entry.Ecx & ~ShadowStacks, Edx = entry.Edx & ~BranchTracking },
        (MoreFeatures, 1) => entry with { Edx = entry.Edx & ~SupervisorShadowStacks },
        (XsaveComponents, 1) => entry with { Ecx = entry.Ecx & ~((1u << CetUser) | (1u << CetSupervisor)) },
        (XsaveComponents, CetUser or CetSupervisor) => Filled(entry, default),
        _ => entry,
    };

    /// <summary>
    /// KVM offers the tiles' data only to a process that asked before its first vCPU, which a library cannot ensure.
    /// Up to Linux 6.3 it still offers their configuration, and then refuses an XCR0 with one and not the other.
    /// </summary>
    private static KvmCpuidEntry2 WithoutAmx(KvmCpuidEntry2 entry) => (entry.Function, entry.Index) switch
    {
        (MoreFeatures, 0) => entry with { Edx = entry.Edx & ~AmxFeatures },
        (MoreFeatures, 1) => entry with { Eax = entry.Eax & ~AmxHalfFloats, Edx = entry.Edx & ~AmxComplex },
        (XsaveComponents, 0) => entry with { Eax = entry.Eax & ~((1u << TileConfig) | (1u << TileData)) },
        (XsaveComponents, TileConfig or TileData) or (TileShapes or TileMultiplier, _) => Filled(entry, default),
        _ => entry,
    };

    private static KvmCpuidEntry2 Filled(KvmCpuidEntry2 entry, (int Eax, int Ebx, int Ecx, int Edx) leaf) =>
        entry with { Eax = (uint)leaf.Eax, Ebx = (uint)leaf.Ebx, Ecx = (uint)leaf.Ecx, Edx = (uint)leaf.Edx };

    /// <summary>Each core has its first two cache levels to itself, and all share the third.</summary>
    private static uint SharedCache(uint eax, uint sharers)
    {
        uint level = (eax >> 5) & 7;
        return (eax & 0x3FFF) | (level < 3 ? 0 : (sharers - 1) << 14);
    }
}
