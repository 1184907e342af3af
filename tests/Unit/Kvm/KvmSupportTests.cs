using MiniVmm.Kvm;

namespace MiniVmm.UnitTests.Kvm;

public class KvmSupportTests
{
    private const int Opened = 0, Missing = 2, Forbidden = 13;

    [Fact]
    public void Kvm_is_usable_when_it_opens_on_a_cpu_that_can_virtualise() => Assert.Null(KvmSupport.Obstacle(Opened, cpuCanVirtualise: true));

    [Theory]
    [InlineData(Opened, false, "neither VMX nor SVM.*nested")]
    [InlineData(Missing, false, "no /dev/kvm.*nested")]
    [InlineData(Missing, true, "no working /dev/kvm.*modprobe")]
    [InlineData(Forbidden, true, "permission.*usermod")]
    public void Each_obstacle_has_its_own_cause_and_remedy(int openError, bool cpuCanVirtualise, string message) =>
        Assert.Matches(message, KvmSupport.Obstacle(openError, cpuCanVirtualise));
}
