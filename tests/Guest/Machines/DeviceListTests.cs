using MiniVmm.Devices.Entropy;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.GuestTests.Machines;

public sealed class DeviceListTests
{
    [Fact]
    public void Rng_gives_the_guest_random_bytes_and_counts_them()
    {
        using var scratch = new Scratch();

        byte[] bytes = KvmHost.Run("--rng", "--stats", scratch["stats.json"], "--", "head", "-c", "4096", "/dev/hwrng").Expect().OutputBytes;

        Assert.Equal(256, bytes.Chunk(16).Select(Convert.ToHexString).Distinct().Count());
        Assert.InRange((long)scratch.Json("stats.json")["rng"]!["bytes_read"]!, 4096, long.MaxValue);
    }

    [Fact]
    public async Task The_last_of_32_devices_works_and_so_does_the_disk_on_its_line()
    {
        using var patience = new CancellationTokenSource(ThisHost.DefaultTimeout);
        await using VirtualMachine vm = await VirtualMachine.StartAsync(
            new VmOptions
            {
                Io = IoMode.Interrupt,
                Disks = [.. Enumerable.Repeat(DiskSpec.Ram(1 << 20), MachineLimits.Disks)],
                MoreDevices = [.. Enumerable.Repeat(new EntropyPlan(), 15)],
            },
            patience.Token);

        CommandResult result = await vm.RunAsync(
            new GuestCommand("sh", "-ec", """
                ls /sys/bus/virtio/devices | wc -l
                grep -c 'virtio4, virtio31$\|virtio31, virtio4$' /proc/interrupts
                echo virtio_rng.14 >/sys/class/misc/hw_random/rng_current
                dd if=/dev/hwrng of=/dev/vde bs=512 count=32 iflag=fullblock oflag=direct
                """),
            patience.Token);
        MachineStats stats = await vm.Monitor.ReadStatsAsync(patience.Token);

        Assert.True(result is { ExitStatus: 0, Output: "32\n1\n" }, $"{result}");
        Assert.InRange(((EntropyStats)stats.Devices[^1]).BytesRead, 32 * 512, long.MaxValue);
        Assert.Equal(32 * 512, stats.Disks[4].BytesWritten);
    }
}
