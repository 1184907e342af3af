using CsCheck;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Virtio;
using MiniVmm.Monitors;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>Real disks on real images, held against <see cref="ReferenceDisk"/>.</summary>
public sealed class VolatileDiskTests : IDisposable
{
    private const int BlockSize = 2048, BlockSectors = 4, Blocks = 23;

    private static readonly FakeOptions Small = new() { MemoryBytes = 8 << 20, Io = new() { Mode = IoMode.Interrupt } };

    private static readonly Gen<Step> Steps = Gen.Select(
        Gen.FrequencyConst((12, RequestType.Write), (1, RequestType.Discard), (1, RequestType.WriteZeroes), (3, RequestType.Flush)),
        Gen.Int[0, Blocks - 1],
        Gen.Int[1, 12],
        Gen.Byte[1, 250],
        Gen.Bool,
        (type, first, count, value, lingers) => new Step(type, first, Math.Min(count, Blocks - first), value, lingers));

    private readonly TemporaryFolder _folder = new();

    private string Image => _folder["image"];

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void A_cut_leaves_only_states_of_the_model() => HoldMany(60);

    [Fact]
    [Trait("Duration", "Long")]
    public void So_do_many_more() => HoldMany(5000);

    [Fact]
    public void The_seeds_reach_every_state_of_the_model_and_each_gives_the_same_again()
    {
        Step[] steps = [new(RequestType.Write, 0, 2, 1), new(RequestType.Flush), new(RequestType.Write, 0, 4, 2), new(RequestType.Write, 2, 2, 3)];
        string Left(int seed) => Convert.ToHexString(Cut(steps, seed, pages: null).Blocks[..4]);

        string[] states = [.. Enumerable.Range(0, 60).Select(Left)];

        // The two blocks of a page never part.
        Assert.Equal(["01010000", "01010202", "01010303", "02020000", "02020202", "02020303"], states.Distinct().Order());
        Assert.Equal(states[..8], Enumerable.Range(0, 8).Select(Left));
    }

    [Fact]
    public void Writes_that_have_left_a_full_cache_are_safe()
    {
        Step[] steps = [.. Enumerable.Range(0, 10).Select(page => new Step(RequestType.Write, 2 * page, 2, 7))];

        byte[][] states = [.. Enumerable.Range(0, 10).Select(seed => Cut(steps, seed, pages: 3).Blocks)];

        Assert.All(states, blocks => Assert.Equal(Enumerable.Repeat((byte)7, 14), blocks[..14]));
        Assert.Contains(states, blocks => blocks[14] == 0);
    }

    [Fact]
    public void After_the_cut_nothing_completes_or_reaches_the_image()
    {
        File.WriteAllBytes(Image, new byte[8192]);
        using (var machine = new FakeMachine(Small, $"{Image},volatile", "ram=1M"))
        {
            new CutPower(Seed: 0).Apply([.. machine.Array.Devices]);
            machine.Queue.Submit(Request.Write(0, Request.Pattern(4096)));
            machine.Queue.Submit(Request.Flush);
            machine.Queue.Submit(Request.Read(0, 512));
            machine.Disks[1].Queues[0].Succeed(Request.Read(0, 512));

            Assert.False(SpinWait.SpinUntil(() => machine.Queue.TryReap() is not null, millisecondsTimeout: 100));
            Assert.Null(machine.Disks[1].Device.Layer<VolatileCache>());
        }
        Assert.Equal(new byte[8192], File.ReadAllBytes(Image));
    }

    [Fact]
    public void A_flush_that_the_cut_overtakes_is_not_acknowledged()
    {
        File.WriteAllBytes(Image, new byte[8192]);
        var storage = new TamperedStorage { Stalls = operation => !operation.MovesData };
        using var machine = new FakeMachine(storage.Options, $"{Image},volatile,engine=sync");
        machine.Queue.Succeed(Request.Write(0, Request.Pattern(4096)));
        machine.Queue.Submit(Request.Flush);
        storage.AwaitStalled(1);

        new CutPower(Seed: 0).Apply([.. machine.Array.Devices]);
        storage.Release(0);

        Assert.False(SpinWait.SpinUntil(() => machine.Queue.TryReap() is not null, millisecondsTimeout: 100));
    }

    [Theory]
    [InlineData("ram=1M,volatile")]
    [InlineData("a.img,readonly,volatile")]
    public void A_disk_that_keeps_nothing_cannot_be_volatile(string spec) =>
        Assert.Contains("volatile would do nothing", Assert.Throws<MiniVmmException>(() => DiskSpec.Parse(spec)).Message);

    private void HoldMany(int count) => Gen.Select(Steps.Array[1, 30], Gen.Int, Gen.Int[1, 40]).Check(count, script =>
    {
        (ReferenceDisk reference, byte[] blocks) = Cut(script.Item1, script.Item2, pages: script.Item3);
        Assert.True(reference.AllowsNow(blocks), $"A correct disk cannot hold {Convert.ToHexString(blocks)}.");
    });

    /// <summary>With <paramref name="pages"/>, the cache is a small one, which overflows.</summary>
    private (ReferenceDisk Reference, byte[] Blocks) Cut(Step[] steps, int seed, int? pages)
    {
        File.WriteAllBytes(Image, new byte[Blocks * BlockSize]);
        var reference = new ReferenceDisk(new byte[Blocks]);
        using (var image = DiskImage.Open(DiskSpec.File(Image), NullLogger.Instance, takeLock: false))
        using (var machine = new FakeMachine(Small, pages is null ? $"{Image},volatile" : Image))
        {
            if (pages is { } few)
            {
                machine.Disk.Device.AddLayer(new VolatileCache(image, few));
            }
            Play(steps, machine.Queue, reference);
            new CutPower(seed).Apply([.. machine.Array.Devices]);
        }

        byte[][] contents = [.. File.ReadAllBytes(Image).Chunk(BlockSize)];
        Assert.DoesNotContain(contents, block => block.AsSpan().ContainsAnyExcept(block[0]));
        return (reference, [.. contents.Select(block => block[0])]);
    }

    private static void Play(Step[] steps, FakeQueue queue, ReferenceDisk reference)
    {
        Dictionary<PlacedRequest, Action<bool>> inFlight = [];
        foreach (Step step in steps)
        {
            Action<bool> complete = step.Type == RequestType.Flush
                ? reference.IssueFlush()
                : reference.IssueChange(step.First, step.Count, step.Type == RequestType.Write ? step.Value : default);
            inFlight.Add(queue.Submit(step.ToRequest()), complete);
            while (!step.Lingers && queue.InFlight > 0)
            {
                PlacedRequest done = queue.Reap();
                Assert.Equal(RequestStatus.Ok, done.Status);
                inFlight[done](true);
            }
        }
    }

    private sealed record Step(RequestType Type, int First = 0, int Count = 0, byte Value = 0, bool Lingers = false)
    {
        public Request ToRequest() => Type switch
        {
            RequestType.Write => Request.Write((ulong)First * BlockSectors, [.. Enumerable.Repeat(Value, Count * BlockSize)]),
            RequestType.Discard => Request.Discard((ulong)First * BlockSectors, (uint)Count * BlockSectors),
            RequestType.WriteZeroes => Request.WriteZeroes((ulong)First * BlockSectors, (uint)Count * BlockSectors),
            _ => Request.Flush,
        };
    }
}
