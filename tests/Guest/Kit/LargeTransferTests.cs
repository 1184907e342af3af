using System.Globalization;
using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Kit;

[Trait("Duration", "Long")]
public sealed class LargeTransferTests(ITestOutputHelper log)
{
    /// <summary>Ample for the process itself. With KVM it also holds the pages that its guest has written.</summary>
    private const int MostKibibytes = 128 << 10;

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

    /// <summary>The reader starts late. Only the streams' windows may fill meanwhile.</summary>
    [Fact]
    public void A_gibibyte_comes_back_through_cat_and_a_slow_reader_costs_no_memory()
    {
        using var scratch = new Scratch();

        Outcome outcome = ThisHost.Shell(
            """
            head -c 1G /dev/urandom >stream
            minivmm run -- true
            cat stream | sh -c 'echo $$ >pid; exec minivmm run -- cat' | {
                dd bs=1 count=1 status=none && sleep 5 && grep RssAnon /proc/$(cat pid)/status >memory && cat
            } >echoed
            cmp stream echoed; tr -dc 0-9 <memory
            """,
            scratch).Expect();

        Assert.InRange(int.Parse(outcome.Output, CultureInfo.InvariantCulture), 1, MostKibibytes);
    }
}
