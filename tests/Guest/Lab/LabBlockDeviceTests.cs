using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

/// <summary>Left out of the usual run, since making a loop device takes root.</summary>
[Trait("Duration", "Long")]
public sealed class LabBlockDeviceTests
{
    [Fact]
    public void A_host_block_device_reaches_a_guest_in_the_lab_with_its_size_and_takes_its_writes()
    {
        using var scratch = new Scratch();

        Outcome outcome = ThisHost.Shell("""
            truncate -s 3M backing
            device=$(losetup --find --show backing); trap 'losetup --detach $device' EXIT
            minivmm run --lab always --disk $device -- sh -c 'blockdev --getsize64 /dev/vda; echo from the guest >/dev/vda'
            """, scratch).Expect();

        Assert.Equal($"{3 << 20}\n", outcome.Output);
        Assert.StartsWith("from the guest\n", scratch.Read("backing"));
    }
}
