using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Polling;

/// <summary>The poller itself falls asleep in a queue's work, as it does on a page that has left the cache.</summary>
public sealed class StallTests
{
    [Theory]
    [InlineData(IoMode.Exitless, 1)]
    [InlineData(IoMode.Exitless, 2)]
    [InlineData(IoMode.Interrupt, 1)]
    public void Other_queues_are_served_while_pollers_are_held_up_one_after_another(IoMode mode, int threads)
    {
        using ScratchImage first = new(), second = new();
        using var gate = new ManualResetEventSlim();
        using var held = new SemaphoreSlim(0);
        var options = new FakeOptions { Io = new() { Mode = mode, Threads = threads }, Interpose = real => new SleepingEngine(real, held, gate) };
        using var machine = new FakeMachine(options, first.Path, second.Path, "ram=1M");
        FakeQueue[] queues = [.. machine.Disks.Select(disk => disk.Queues[0])];

        for (int round = 0; round < 3; round++)
        {
            gate.Reset();
            try
            {
                foreach (FakeQueue stuck in queues[..2])
                {
                    stuck.Submit(Request.Discard(0, 8));
                    Assert.True(held.Wait(FakeQueue.Patience));
                    queues[2].Succeed(Request.Write(0, Request.Pattern(512, round)));
                    Assert.Equal(Request.Pattern(512, round), queues[2].Succeed(Request.Read(0, 512)));
                    Assert.Null(stuck.TryReap());
                }
            }
            finally
            {
                gate.Set();
            }
            Assert.All(queues[..2], stuck => Assert.Equal(RequestStatus.Ok, stuck.Reap().Status));
        }

        // The stand-ins give the queues back, and then rest.
        Assert.True(SpinWait.SpinUntil(
            () =>
            {
                Array.ForEach(queues, queue => queue.Succeed(Request.Read(0, 512)));
                return machine.Array.Pollers.QueuesAway == 0;
            },
            FakeQueue.Patience));
    }

    [Theory]
    [InlineData(false, "ram=1M", "null=1M")]
    [InlineData(false, "IMAGE")]
    [InlineData(true, "IMAGE", "ram=1M")]
    public void There_is_a_watch_only_where_one_queue_could_hold_up_another(bool watched, params string[] disks)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine([.. disks.Select(disk => disk.Replace("IMAGE", image.Path, StringComparison.Ordinal))]);

        Assert.Equal(watched, machine.Array.Pollers.Watch is not null);
    }

    private sealed class SleepingEngine(IStorageEngine real, SemaphoreSlim held, ManualResetEventSlim gate) : IStorageEngine
    {
        public bool NeedsAttention => real.NeedsAttention;

        public Descriptor Doorbell => real.Doorbell;

        public void Enqueue(StorageOperation operation)
        {
            if (!operation.MovesData)
            {
                held.Release();
                gate.Wait();
            }
            real.Enqueue(operation);
        }

        public void Submit() => real.Submit();

        public StorageOperation? TryReap() => real.TryReap();

        public void Dispose() => real.Dispose();
    }
}
