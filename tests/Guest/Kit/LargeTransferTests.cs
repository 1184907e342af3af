using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Kit;

[Trait("Duration", "Long")]
public sealed class LargeTransferTests(ITestOutputHelper log)
{
    /// <summary>The two cases' durations, which are logged and not asserted, show how time grows with size.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(10)]
    public void A_large_folder_and_a_large_stream_arrive_whole(int scale)
    {
        using var scratch = new Scratch();
        ThisHost.Shell($"head -c {scale * 5}M /dev/urandom >stream; mkdir in; split -a 4 -b 32K stream in/", scratch).Expect();

        Outcome outcome = KvmHost.Shell("minivmm run --stats - --copy-in in:/files --copy-out /files:out -- cat <stream >echoed", scratch).Expect();

        log.WriteLine(outcome.Error);
        ThisHost.Shell("cmp stream echoed; diff -r in out", scratch).Expect();
    }
}
