using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Placement;
using MiniVmm.Plans;

namespace MiniVmm.Machines;

/// <summary>The part of a machine that KVM holds: the VM, its RAM, its chipset and its vCPUs. It has no device and no thread.</summary>
internal sealed class Board : IDisposable
{
    private readonly Disposables _owned = new();

    /// <summary>Creates the VM, and gives it its RAM.</summary>
    public Board(Blueprint blueprint, Placer placer)
    {
        try
        {
            KvmHandle kvm = _owned.Add(KvmSupport.Open());
            Vm = _owned.Add(new KvmVm(kvm));

            List<MemoryRegion> regions = [];
            foreach ((ulong start, ulong size) in blueprint.Ram)
            {
                var region = new MemoryRegion(new GuestAddress(start), _owned.Add(placer.MapRam((long)size)));
                Vm.AddMemory(region.Start, region.Host);
                regions.Add(region);
            }

            Memory = new GuestMemory([.. regions]);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public KvmVm Vm { get; }

    public GuestMemory Memory { get; }

    /// <summary>Empty until <see cref="AddProcessors"/>.</summary>
    public Vcpu[] Vcpus { get; private set; } = [];

    /// <summary>Adds the chipset and the vCPUs. It is a step of its own, since memory that is added after it costs a wait.</summary>
    public void AddProcessors(MachinePlan plan)
    {
        Vm.AddChipset(MemoryMap.TaskStatePages);
        GuestCpuid cpuid = Vm.DescribeCpus(plan.CpuCount, plan.Nested);
        Vcpus = new Vcpu[plan.CpuCount];
        for (int apicId = 0; apicId < Vcpus.Length; apicId++)
        {
            Vcpus[apicId] = _owned.Add(Vm.AddVcpu(apicId));
            Vcpus[apicId].Initialise(cpuid.For((uint)apicId));
        }
    }

    public void Dispose() => _owned.Dispose();
}
