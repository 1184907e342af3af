// A whole hypervisor: boots Linux on one vCPU with one exitless disk, and shows its console until it powers off or reboots.
// Hardware.cs and Machine.cs in vmm/Hypervisor/Machines take the same steps, for any number of vCPUs and devices.
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm;
using MiniVmm.Boot;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.Kvm;
using MiniVmm.Machines;
using MiniVmm.Placement;
using MiniVmm.Plans;

if (args is not [string kernel, string disk, string commandLine, .. string[] initrds])
{
    Console.Error.WriteLine("usage: MiniVmm.Samples.Boot KERNEL DISK COMMAND-LINE [INITRD...]");
    return 2;
}

try
{
    Boot(new Blueprint(new MachinePlan { KernelPath = kernel, InitrdPaths = initrds, CommandLine = commandLine, Disks = [DiskSpec.Parse(disk)] }));
    return 0;
}
catch (MiniVmmException failure)
{
    Console.Error.WriteLine(failure.Message);
    return 1;
}

static void Boot(Blueprint blueprint)
{
    // 1. The guest's RAM is a mapping of ours. The loader copies the kernel and the firmware's tables into it.
    using var loader = new BootLoader(blueprint);
    using var ram = Mapping.Guarded(blueprint.Plan.MemoryBytes);
    var memory = new GuestMemory(new MemoryRegion(default, ram));
    loader.LoadInto(memory);

    // 2. The disk, and the thread that polls its ring. It knows nothing of KVM: only memory, and doorbells. It spins, so it gets its own core.
    using var placer = new Placer(blueprint.Plan.Placement, HostTopology.Read(), new Demand(Vcpus: 1, IoThreads: 1));
    using var disks = new DiskArray(blueprint.Plan.Disks, blueprint.Io with { PlaceThread = placer.PlaceIoThread }, NullLogger.Instance);
    VirtioSlot slot = blueprint.Slots[0];

    // 3. The VM. The disk's flag page is memory too, so the guest reads it without an exit.
    using KvmHandle kvm = KvmSupport.Open();
    using var vm = new KvmVm(kvm);
    vm.AddMemory(default, ram);
    vm.AddMemory(new GuestAddress(slot.SharedRegion), disks.Devices[0].SharedRegion!);
    vm.AddChipset(MemoryMap.TaskStatePages);

    // 4. When one side has stopped polling, the other rings it. KVM carries a kick without our help.
    using var transport = new MmioTransport(disks.Devices[0], memory, new GuestAddress(slot.SharedRegion)) { PulseLine = () => vm.Pulse(slot.Interrupt) };
    vm.ConnectKicks(transport.Kicks, slot.Registers + (ulong)MmioRegister.QueueNotify);

    // 5. The rest of the PC: a serial port, a clock, and a way to switch off.
    bool running = true;
    using var uartInterrupt = new EventFd();
    vm.ConnectInterrupt(uartInterrupt, MemoryMap.UartInterrupt);
    var uart = new Uart(uartInterrupt.Ring, () => { });
    var power = new PowerControl(powerOff: () => running = false, reset: () => running = false);
    var bus = new DeviceBus(uart, new Rtc(TimeProvider.System), power, [transport]);

    // 6. The vCPU starts in 64-bit mode, at the kernel's first instruction.
    using Vcpu vcpu = vm.AddVcpu(apicId: 0);
    vcpu.Initialise(vm.DescribeCpus(count: 1).For(0));
    LongMode.Prepare(vcpu, loader.Entry);

    // 7. Run it until it needs us. No disk request passes through this loop.
    using Stream console = Console.OpenStandardOutput();
    byte[] text = new byte[SocketRelay.BufferSize];
    long exits = 0;
    placer.PlaceVcpu(0);
    while (running)
    {
        if (!vcpu.Run())
        {
            continue; // A signal came first.
        }

        exits++;
        switch (vcpu.Exit.ExitReason)
        {
            case KvmExit.Io:
                bus.AccessPorts(vcpu.Exit.Io, vcpu.PortData);
                console.Write(text, 0, uart.TakeOutput(text));
                break;
            case KvmExit.Mmio:
                bus.AccessMmio(vcpu.Exit.Mmio.PhysAddr, vcpu.MmioData, vcpu.Exit.Mmio.IsWrite != 0);
                break;
            default:
                throw new MiniVmmException($"The guest crashed: KVM's exit reason is {vcpu.Exit.ExitReason}.\n{vcpu.DescribeRegisters()}");
        }
    }

    DiskStats stats = disks.ReadStats()[0];
    Console.WriteLine($"\nmode {stats.Mode}\nrequests {stats.Requests}\nkicks {stats.Kicks}\ninterrupts {stats.Interrupts}\nexits-served {exits}");
}
