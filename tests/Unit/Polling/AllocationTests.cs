using MiniVmm.Devices.Polling;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Polling;

public sealed class AllocationTests
{
    private const int Depth = 50;

    // A lock makes its wait handle when two threads first meet at it, which no warm-up can force. That is a few hundred
    // bytes for each of a few locks, however long the run. One small object for each flush of one disk is more.
    private const int WaitHandleBytes = 4096;

    // One poller serves the file, the RAM disk and the null disk, so its own count covers all three.
    [Theory]
    [InlineData("auto", IoMode.Exitless, false, 1_000_000)]
    [InlineData("auto", IoMode.Exitless, true, 60_000)]
    [InlineData("io_uring", IoMode.HostPoll, false, 60_000)]
    [InlineData("aio", IoMode.Interrupt, false, 60_000)]
    [InlineData("sync", IoMode.Exitless, false, 60_000)]
    public void Requests_allocate_nothing(string engineName, IoMode mode, bool trace, int requests) =>
        Assert.InRange(BytesAllocated(engineName, mode, trace, requests, plantsFault: false), 0, WaitHandleBytes);

    [Fact]
    public void One_small_object_for_each_operation_that_reaches_the_engine_is_noticed() =>
        Assert.InRange(BytesAllocated("auto", IoMode.Exitless, trace: false, 60_000, plantsFault: true), WaitHandleBytes + 1, long.MaxValue);

    private static long BytesAllocated(string engineName, IoMode mode, bool trace, int requests, bool plantsFault)
    {
        CountingEngine? engine = null;
        var options = new FakeOptions
        {
            Io = new() { Mode = mode, Threads = 1, Trace = trace, Tuning = new() { Waiter = WaiterChoice.Inline } },
            Driver = new() { UseFlagPage = true },
            Interpose = real => engine = new CountingEngine(real) { Allocates = plantsFault },
        };

        // Not on tmpfs, where even a flush is done inline, and the engine would never take a reading.
        string image = Path.GetTempFileName();
        File.WriteAllBytes(image, new byte[1 << 20]);
        using var machine = new FakeMachine(options, "ram=1M", "null=1M", $"{image},engine={engineName}");
        File.Delete(image);
        PlacedRequest[] mix = [.. new[] { Request.Read(8, 4096), Request.Write(16, new byte[4096]), Request.Read(0, 512) with { IndirectAfter = 0 } }
            .Select(request => new PlacedRequest(machine, request))];
        var flush = new PlacedRequest(machine, Request.Flush);

        void Run(int count)
        {
            for (int done = 0; done < count; done += Depth * machine.Disks.Length)
            {
                foreach (FakeQueue queue in machine.Disks.Select(disk => disk.Queues[0]))
                {
                    for (int at = 0; at < Depth; at++)
                    {
                        queue.Add(at == Depth / 2 ? flush : mix[at % mix.Length]);
                    }
                    queue.Publish();
                    queue.ReapAll();
                }
            }
        }

        Run(30_000);
        Thread.Sleep(50);
        Run(3_000);
        (long before, long operations) = (engine!.PollerAllocatedBytes, engine.Operations);
        Run(requests);

        Assert.InRange(machine.Array.ReadStats().Sum(disk => disk.Requests - disk.Errors), requests + 33_000, long.MaxValue);
        Assert.InRange(engine.Operations - operations, requests / Depth / machine.Disks.Length, long.MaxValue);
        return engine.PollerAllocatedBytes - before;
    }
}
