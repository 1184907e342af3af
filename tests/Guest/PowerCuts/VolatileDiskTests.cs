using MiniVmm.GuestTests.Harness;
using MiniVmm.Monitors;

namespace MiniVmm.GuestTests.PowerCuts;

public sealed class VolatileDiskTests : IDisposable
{
    private const int Page = 4096, Pages = 64;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task A_cut_in_a_lab_of_its_own_loses_some_unflushed_writes_and_no_flushed_one()
    {
        string image = _scratch.Write("data.img", new byte[2 * Pages * Page]);
        var machine = new VmOptions { Disks = [DiskSpec.File(image) with { Volatile = true }], Lab = LabUse.Always };
        await using VirtualMachine vm = await VirtualMachine.StartAsync(machine);
        CommandResult written = await vm.RunAsync("sh", "-ec", $$"""
            put() { tr '\0' $1 < /dev/zero | dd of=/dev/vda bs={{Page}} iflag=fullblock oflag=direct count=$2 $3; }
            put a {{2 * Pages}} conv=fsync
            put b {{Pages}}
            """);
        Assert.Equal(0, written.ExitStatus);

        await vm.Monitor.OrderAsync(new CutPower(Seed: 1), CancellationToken.None);
        await vm.CutPowerAsync();

        string[] pages = [.. _scratch.Read("data.img").Chunk(Page).Select(page => string.Concat(page.Distinct()))];
        Assert.Equal(["a", "b"], pages[..Pages].Distinct().Order());
        Assert.Equal(["a"], pages[Pages..].Distinct());
    }
}
