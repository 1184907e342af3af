using MiniVmm.Devices.Block;
using MiniVmm.Devices.Virtio;
using MiniVmm.Plans;

namespace MiniVmm.Boot;

/// <summary>Our parameters, then the user's text untouched. Linux lets the later of two win, and gives all after <c>--</c> to init.</summary>
internal static class KernelCommandLine
{
    // On an emulated host, vCPUs that the user spreads over several CPUs can run half-patched code (see Seating).
    // This step is the likeliest to end that way: it patches what each vCPU runs to acknowledge the patch.
    private const string LeaveSchedulerClockUnpatched = "initcall_blacklist=sched_clock_init_late";

    private static readonly string[] Defaults =
    [
        // The "r" turns on RTS flow control, by which a busy guest holds back input.
        "console=ttyS0,115200n8r",

        // A panic resets at once, and marks the reset so that it can be told from a reboot.
        "reboot=k,panic_warm",
        "panic=-1",

        // Each probe for absent hardware is an exit. With "pci=off", Linux would log a "Fatal" error at every boot.
        "pci=conf1,noearly",
        "8250.nr_uarts=1",

        // A restore sets the TSC and KVM's clock a moment apart, for which Linux would give the TSC up.
        "tsc=nowatchdog",
    ];

    public static string Compose(Blueprint machine)
    {
        MachinePlan plan = machine.Plan;
        List<string> parameters = [.. Defaults];
        if (plan.Quirks.RunsStaleCode && plan.CpuCount > 1 && !plan.Placement.ChoosesVcpuCpus)
        {
            parameters.Add(LeaveSchedulerClockUnpatched);
        }

        if (!plan.VerboseKernel)
        {
            parameters.Add("quiet");
        }

        if (plan.HasSerialChannel)
        {
            parameters.Add("8250.nr_uarts=2 minivmm.serial");
        }

        if (plan.OnPci)
        {
            parameters.Add("minivmm.pci");
        }

        foreach (VirtioSlot slot in machine.MmioSlots)
        {
            parameters.Add($"virtio_mmio.device={MmioTransport.WindowSize / 1024}K@0x{slot.Registers:x}:{slot.Interrupt}");
        }

        if (RootAndOwn(plan) is { Length: > 0 } last)
        {
            parameters.Add(last);
        }

        return string.Join(' ', parameters);
    }

    /// <summary>The end of the command line: the root disk's place, and what the plan adds.</summary>
    public static string RootAndOwn(MachinePlan plan)
    {
        List<string> parameters = [];
        foreach ((int index, DiskSpec disk) in plan.Disks.Index())
        {
            if (disk.Root)
            {
                parameters.Add($"root={DiskNames.PathOf(index)} {(disk.ReadOnly ? "ro" : "rw")}");
            }
        }

        if (plan.CommandLine != "")
        {
            parameters.Add(plan.CommandLine);
        }

        return string.Join(' ', parameters);
    }
}
