using System.Runtime.Versioning;
using MiniVmm;
using Xunit;

[assembly: SupportedOSPlatform("linux")]

namespace GuestTests;

/// <summary>One guest for all the tests of a class, since a boot costs far more than a command.</summary>
public sealed class SharedVm : IAsyncLifetime
{
    public VirtualMachine Vm { get; private set; } = null!;

    public async Task InitializeAsync() =>
        Vm = await VirtualMachine.StartAsync(new VmOptions { Disks = [DiskSpec.Parse("ram=16M")] });

    public async Task DisposeAsync() => await Vm.DisposeAsync();
}
