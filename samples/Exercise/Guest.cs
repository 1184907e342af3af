using System.Collections.Concurrent;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Samples;

/// <summary>Runs guest.c on a thread of its own until the process ends, and counts its exits.</summary>
internal sealed class Guest(Registers registers, Doubler doubler)
{
    private readonly BlockingCollection<(int Questions, TaskCompletionSource<int> Right)> _orders = [];

    public int RegisterExits { get; private set; }

    public int Rings { get; private set; }

    public void Start(string program) => new Thread(() => Run(program)) { IsBackground = true }.Start();

    /// <returns>How many of the answers were right.</returns>
    public Task<int> AskAsync(int questions)
    {
        var right = new TaskCompletionSource<int>(TaskCreationOptions.RunContinuationsAsynchronously);
        _orders.Add((questions, right));
        return right.Task;
    }

    private void Run(string program)
    {
        var blueprint = new Blueprint(new MachinePlan { KernelPath = program });
        using var loader = new BootLoader(blueprint);
        using var ram = Mapping.Guarded(blueprint.Plan.MemoryBytes);
        loader.LoadInto(new GuestMemory(new MemoryRegion(default, ram)));

        using KvmHandle kvm = KvmSupport.Open();
        using var vm = new KvmVm(kvm);
        vm.AddMemory(default, ram);
        vm.AddChipset(MemoryMap.TaskStatePages);
        if (Doubler.RegistersAreMemory)
        {
            vm.AddMemory(new GuestAddress(Registers.Address), registers.Page);
        }

        using Vcpu vcpu = vm.AddVcpu(apicId: 0);
        vcpu.Initialise(vm.DescribeCpus(count: 1).For(0));
        LongMode.Prepare(vcpu, loader.Entry);
        ServeExits(vcpu);
    }

    private void ServeExits(Vcpu vcpu)
    {
        TaskCompletionSource<int>? right = null;
        while (true)
        {
            if (!vcpu.Run())
            {
                continue;
            }

            switch (vcpu.Exit.ExitReason)
            {
                case KvmExit.Mmio when vcpu.Exit.Mmio.PhysAddr == Registers.DoorbellAddress:
                    Rings++;
                    registers.Ring();
                    break;
                case KvmExit.Mmio:
                    RegisterExits++;
                    Access(vcpu);
                    break;
                case KvmExit.Io when right is null:
                    (int questions, right) = _orders.Take();
                    BitConverter.TryWriteBytes(vcpu.PortData, questions);
                    break;
                case KvmExit.Io:
                    right.SetResult(BitConverter.ToInt32(vcpu.PortData));
                    right = null;
                    break;
                default:
                    throw new MiniVmmException($"The guest crashed: KVM's exit reason is {vcpu.Exit.ExitReason}.");
            }
        }
    }

    private void Access(Vcpu vcpu)
    {
        Span<byte> register = registers.Page.Slice((int)(vcpu.Exit.Mmio.PhysAddr - Registers.Address), vcpu.MmioData.Length);
        if (vcpu.Exit.Mmio.IsWrite == 0)
        {
            register.CopyTo(vcpu.MmioData);
            return;
        }

        vcpu.MmioData.CopyTo(register);
        doubler.Serve();
    }
}
