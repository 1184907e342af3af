using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Storage;

/// <summary>What a power cut would spare, as the recording engine sees it.</summary>
public sealed class DurabilityTests : IDisposable
{
    private static readonly byte[] Block = Request.Pattern(4096);

    private readonly ScratchImage _image = new();

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void A_write_is_durable_only_after_a_flush_on_any_queue(string engine)
    {
        var storage = new TamperedStorage();
        using var machine = new FakeMachine(storage.Options, _image.Spec($"{engine},num_queues=2"));
        machine.Disk.Queues[0].Succeed(Request.Write(0, Block));
        Assert.False(storage.IsDurable(0));
        machine.Disk.Queues[1].Succeed(Request.Flush);
        Assert.True(storage.IsDurable(0, 8));
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void No_flush_completes_before_the_changes_ahead_of_it_are_synced(string engine)
    {
        var random = new Random(6);
        var storage = new TamperedStorage { Stalls = _ => true, LongestTransfer = 2048 };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));

        // The changes fill the disk from its start, and the storage takes their operations in any order.
        Dictionary<PlacedRequest, int> sectorsAhead = [];
        int sectors = 0;
        for (int count = 0; count < 60; count++)
        {
            if (count % 6 == 5)
            {
                sectorsAhead.Add(machine.Queue.Submit(Request.Flush), sectors);
                continue;
            }
            machine.Queue.Submit(random.Next(4) == 0 ? Request.WriteZeroes((ulong)sectors, 8) : Request.Write((ulong)sectors, Block));
            sectors += 8;
        }
        try
        {
            storage.AwaitStalled(50);
            while (machine.Queue.InFlight > 0)
            {
                PlacedRequest? finished = null;
                Assert.True(SpinWait.SpinUntil(() => (finished = machine.Queue.TryReap()) is not null || storage.StalledCount > 0, FakeQueue.Patience));
                if (finished is null)
                {
                    storage.Release(random.Next(storage.StalledCount));
                    continue;
                }
                Assert.Equal(RequestStatus.Ok, finished.Status);
                Assert.True(storage.IsDurable(0, sectorsAhead.GetValueOrDefault(finished)));
            }
        }
        finally
        {
            storage.Resume();
        }
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void A_driver_that_knows_no_flush_has_each_write_synced(string engine)
    {
        var storage = new TamperedStorage();
        using var machine = new FakeMachine(storage.Options with { Driver = new() { Declined = BlockFeatures.Flush } }, _image.Spec(engine));
        machine.Queue.Succeed(Request.Write(0, Block));
        Assert.True(storage.IsDurable(0, 8));

        storage.Fails = operation => operation.Command == StorageCommand.Sync ? EIO : 0;
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Write(8, Block)).Status);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void After_a_failed_sync_no_flush_succeeds_on_any_queue_even_after_a_reset(string engine)
    {
        // Like Linux, this storage reports the failure once, and then claims that all is well.
        int syncs = 0;
        var storage = new TamperedStorage { Fails = operation => operation.Command == StorageCommand.Sync && syncs++ == 0 ? EIO : 0 };
        using var machine = new FakeMachine(storage.Options, _image.Spec($"{engine},num_queues=2"));
        machine.Queue.Succeed(Request.Write(0, Block));
        PlacedRequest[] together = [machine.Queue.Submit(Request.Flush), machine.Queue.Submit(Request.Flush)];
        machine.Queue.ReapAll();
        Assert.All(together, flush => Assert.Equal(RequestStatus.IoError, flush.Status));

        machine.Disk.Start(new DriverOptions());
        Assert.All(machine.Disk.Queues, queue => Assert.Equal(RequestStatus.IoError, queue.Run(Request.Flush).Status));
        Assert.Contains("cannot sync", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
        Assert.Equal(Block, machine.Queue.Succeed(Request.Read(0, 4096)));
    }

    [Theory]
    [InlineData("engine=sync")]
    [InlineData("engine=aio")]
    public void A_flush_really_asks_the_kernel_to_sync(string engine)
    {
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Spec(engine)), new RefusedCall(AllowedCall.Fdatasync, EIO));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Flush).Status);
    }

    public void Dispose() => _image.Dispose();
}
