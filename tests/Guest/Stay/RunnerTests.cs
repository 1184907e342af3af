using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

/// <summary>The samples in <c>samples/runners</c>, as they are.</summary>
[Trait("Duration", "Long")]
public sealed class RunnerTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("go", "./test.sh -v", "--- PASS", 2)]
    [InlineData("cargo", "cargo test --offline", "test result: ok. 1 passed", 2)]
    [InlineData("pytest", "pytest-3 -s -p no:cacheprovider", "1 passed", 1)]
    public void The_sample_passes_and_the_lab_is_announced_once(string sample, string command, string pass, int passes)
    {
        string output = ThisHost.Shell($"cp -r '{Repository.Root}/samples/runners/{sample}' sample; cd sample; {command} 2>&1", _scratch).Expect().Output;

        Assert.Equal(passes, Regex.Count(output, pass));
        Assert.Equal(KvmHost.IsLab ? 1 : 0, Regex.Count(output, "no usable KVM"));
    }
}
