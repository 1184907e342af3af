// samples/Boot with a device of our own in place of the disk and the PC. docs/lessons/7-device.md goes through it.
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Plans;
using MiniVmm.Samples;

if (args is not [string guest, "trapped" or "polled"])
{
    Console.Error.WriteLine("usage: MiniVmm.Samples.Device GUEST trapped|polled");
    return 2;
}

var blueprint = new Blueprint(new MachinePlan { KernelPath = guest });
using var loader = new BootLoader(blueprint);
using var ram = Mapping.Guarded(blueprint.Plan.MemoryBytes);
loader.LoadInto(new GuestMemory(new MemoryRegion(default, ram)));

using var doubler = new Doubler();
using KvmHandle kvm = KvmSupport.Open();
using var vm = new KvmVm(kvm);
vm.AddMemory(default, ram);
vm.AddChipset(MemoryMap.TaskStatePages);
if (args[1] == "polled")
{
    vm.AddMemory(new GuestAddress(Doubler.Address), doubler.Page);
    doubler.StartPolling();
}

using Vcpu vcpu = vm.AddVcpu(apicId: 0);
vcpu.Initialise(vm.DescribeCpus(count: 1).For(0));
LongMode.Prepare(vcpu, loader.Entry);

long deviceExits = 0;
while (true)
{
    if (!vcpu.Run())
    {
        continue; // A signal came first.
    }

    switch (vcpu.Exit.ExitReason)
    {
        case KvmExit.Mmio:
            deviceExits++;
            doubler.Access(vcpu.Exit.Mmio.PhysAddr - Doubler.Address, vcpu.MmioData, vcpu.Exit.Mmio.IsWrite != 0);
            break;
        case KvmExit.Io:
            // The guest's last act is to write its count of right answers to a port.
            using (Descriptor counters = vcpu.OpenCounters())
            {
                Console.WriteLine($"{args[1]}: {BitConverter.ToUInt32(vcpu.PortData)} right answers, {deviceExits} exits for the device, {new ExitCounters([counters]).Total} in all");
            }

            return 0;
        default:
            Console.Error.WriteLine($"The guest crashed: KVM's exit reason is {vcpu.Exit.ExitReason}.\n{vcpu.DescribeRegisters()}");
            return 1;
    }
}
