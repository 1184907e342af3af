using MiniVmm.Devices;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Storage;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Plans;

namespace MiniVmm.Lab.Remote;

/// <summary>
/// Most of a warm start is the emulator translating code that runs only once. So before a lab is saved, its monitor has the
/// runtime do what it does at a first use: describe the types of a run's messages, and collect the boot's garbage.
/// </summary>
internal static class Rehearsal
{
    public static void Run(MachinePlan pristine)
    {
        MachinePlan plan = pristine with
        {
            Disks = [DiskSpec.Parse("/dev/vda")],
            Devices = [new ChannelPlan(), new SharePlan("tag", "/", 0), new NetPlan()],
        };
        MonitorCall[] calls =
        [
            new StartMachine(plan, CheckpointFolder: null),
            new GiveOrder(new ReportImage("/dev/vda", ImageCondition.Sound)),
            new ExpectShortage(IsShort: true),
        ];
        foreach (MonitorCall call in calls)
        {
            _ = MonitorJson.Read<MonitorCall>(MonitorJson.Write(call));
        }

        _ = MonitorJson.Write<MonitorNews>(new MachineEnded(new MachineEnd(EndCause.PowerOff)));
        _ = MonitorJson.Write<MonitorNews>(new MonitorClosed([]));
        GC.Collect();
    }
}
