using MiniVmm;
using Xunit;

namespace GuestTests;

public sealed class KernelTests(SharedVm shared) : IClassFixture<SharedVm>
{
    private readonly VirtualMachine _vm = shared.Vm;

    [Fact]
    public async Task TheGuestRunsLinux()
    {
        CommandResult result = await _vm.RunAsync("uname", "-s");

        Assert.Equal(0, result.ExitStatus);
        Assert.Equal("Linux\n", result.Output);
    }

    [Fact]
    public async Task DirectReadsReachTheDisk()
    {
        long before = (await _vm.ReadCountersAsync()).Disks[0].Requests;

        await _vm.RunAsync("dd", "if=/dev/vda", "of=/dev/null", "bs=4k", "count=100", "iflag=direct");

        Assert.True((await _vm.ReadCountersAsync()).Disks[0].Requests >= before + 100);
    }

    [Fact]
    public async Task FilesGoInAndComeOut()
    {
        string folder = Directory.CreateTempSubdirectory().FullName;
        await File.WriteAllTextAsync($"{folder}/words", "pear\napple\n");

        await _vm.CopyInAsync($"{folder}/words", "/tmp/words");
        await _vm.RunAsync("sort", "-o", "/tmp/sorted", "/tmp/words");
        await _vm.CopyOutAsync("/tmp/sorted", $"{folder}/sorted");

        Assert.Equal("apple\npear\n", await File.ReadAllTextAsync($"{folder}/sorted"));
        Directory.Delete(folder, recursive: true);
    }
}
