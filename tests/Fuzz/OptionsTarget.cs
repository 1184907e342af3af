using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;

namespace MiniVmm.Fuzz;

/// <summary>The text of options: disks, sizes, tuning and CPU lists. The first letter says which.</summary>
internal sealed class OptionsTarget : IFuzzTarget
{
    private static readonly string[] Examples =
    [
        "dpath=a,,b.img,readonly,direct=on,snapshot=off,root,format=raw,engine=aio",
        "dram=1.5G,num_queues=2,queue_size=64,block_size=4096,serial=abc",
        "dnull=4096B",
        "s1.5 GiB",
        "twaiter=thread,batch=4,host-spin=auto,guest-spin=10,peek=off",
        "c0-3,8",
    ];

    public IEnumerable<byte[]> Seeds => Examples.Select(Encoding.UTF8.GetBytes);

    public void Run(byte[] input)
    {
        switch (Encoding.UTF8.GetString(input))
        {
            case ['d', .. var text]:
                CheckRoundTrip(DiskSpec.Parse(text));
                break;
            case ['s', .. var text]:
                FindingException.ThrowUnless(Sizes.Parse(text, "size") > 0, "A size is not above zero.");
                break;
            case ['t', .. var text]:
                FindingException.ThrowUnless(IoTuning.Parse(text).Batch > 0, "A batch is empty.");
                break;
            case ['c', .. var text]:
                FindingException.ThrowUnless(CpuSet.Parse(text, "CPUs").Min() >= 0, "A CPU is negative.");
                break;
        }
    }

    // The lab's monitor gets its disks as this text, so a difference would give the guest another disk.
    private static void CheckRoundTrip(DiskSpec disk)
    {
        try
        {
            FindingException.ThrowUnless(DiskSpec.Parse(disk.ToString()) == disk, $"'{disk}' reads back as another disk.");
        }
        catch (MiniVmmException refusal)
        {
            throw new FindingException($"'{disk}' does not read back: {refusal.Message}");
        }
    }
}
