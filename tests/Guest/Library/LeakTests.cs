using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Library;

/// <summary>Drives tests/Leaks, a program of its own so that it can run where there is KVM and nothing else moves its counts.</summary>
[Trait("Duration", "Long")]
public sealed class LeakTests(ITestOutputHelper output)
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(15);

    [Fact]
    public void A_hundred_machines_in_one_process_leak_nothing() =>
        output.WriteLine(KvmHost.Shell(Cycle(100, LabUse.Never), timeout: Patience).Expect().Output);

    [Fact]
    public void Nor_do_machines_in_labs_of_their_own() =>
        output.WriteLine(ThisHost.Shell(Cycle(8, LabUse.Always), timeout: Patience).Expect().Output);

    private static string Cycle(int count, LabUse lab) => $"dotnet artifacts/leaks/MiniVmm.Leaks.dll {count} {lab} '{TinyGuest.Kernel}'";
}
