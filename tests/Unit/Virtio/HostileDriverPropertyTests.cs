using System.Runtime.InteropServices;
using CsCheck;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Virtio;

/// <summary>Whatever a driver does to a running disk, nothing crashes, hangs or strays, and a reset brings the disk back.</summary>
public sealed class HostileDriverPropertyTests
{
    private const int Ram = 1 << 20;

    private static readonly Gen<(ulong Offset, int Width, uint Value, bool IsWrite)> Accesses = Gen.Select(
        Gen.Frequency(
            (4, Gen.Enum<MmioRegister>().Select(register => (ulong)register)),
            (3, Gen.OneOfConst(MmioRegister.Status, MmioRegister.QueueReady, MmioRegister.QueueSel, MmioRegister.QueueNotify).Select(register => (ulong)register)),
            (1, Gen.ULong[0, MmioTransport.WindowSize - 1])),
        Gen.OneOfConst(4, 4, 4, 4, 4, 1, 2, 8),
        Gen.OneOf(Gen.UInt[0, 2], Gen.UInt[0, 16], Gen.OneOfConst<uint>(64, 256, 1024, 0x4000, (Ram / 2) - 16, Ram - 16, Ram, uint.MaxValue), Gen.UInt),
        Gen.OneOfConst(true, true, true, false));

    [Fact]
    public void Registers_may_be_written_in_any_order() => CheckRegisters(cases: 150);

    [Fact]
    [Trait("Duration", "Long")]
    public void Registers_may_be_written_in_many_more_orders() => CheckRegisters(cases: 5000);

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void Another_thread_may_rewrite_requests_and_the_flag_page(string backing) => CheckRewriting(backing, rounds: 25);

    [Theory]
    [Trait("Duration", "Long")]
    [ClassData(typeof(AllBackings))]
    public void Another_thread_may_rewrite_many_more_requests(string backing) => CheckRewriting(backing, rounds: 500);

    private static void CheckRegisters(int cases)
    {
        using var machine = new FakeMachine(new FakeOptions { MemoryBytes = Ram }, "ram=1M,num_queues=2");
        GuestAddress mark = machine.NextFree;
        Accesses.Array[1, 60].Check(cases, accesses =>
        {
            machine.NextFree = mark;
            machine.Queue.Submit(Request.Read(0, 4096));
            foreach ((ulong offset, int width, uint value, bool isWrite) in accesses)
            {
                Span<byte> data = BitConverter.GetBytes((ulong)value).AsSpan(0, width);
                if (isWrite)
                {
                    machine.Disk.Transport.Write(offset, data);
                }
                else
                {
                    machine.Disk.Transport.Read(offset, data);
                }
            }
            AssertRecovers(machine, (int)accesses[0].Value);
        });
    }

    private static void CheckRewriting(string backing, int rounds)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(new FakeOptions { MemoryBytes = Ram }, image.Spec($"{backing},queue_size=64"));

        // No descriptor ever points below the seam, where the rings are, and this bystander.
        Span<byte> bystander = machine.Memory.Slice(machine.Allocate(4096), 4096);
        bystander.Fill(PlacedRequest.Untouched);
        for (int round = 0; round < rounds; round++)
        {
            machine.NextFree = machine.Seam;
            RaceOneRound(machine, new Random(round));
            AssertRecovers(machine, round);
        }
        Assert.False(bystander.ContainsAnyExcept(PlacedRequest.Untouched));
        Assert.Equal(ScratchImage.DefaultSize, new FileInfo(image.Path).Length);
        Assert.InRange(machine.Array.ReadStats()[0].Errors, 1, long.MaxValue);
    }

    private static void RaceOneRound(FakeMachine machine, Random random)
    {
        FakeQueue queue = machine.Queue;
        PlacedRequest[] requests = [.. Enumerable.Range(0, 16).Select(index =>
            new PlacedRequest(machine, index % 2 == 0 ? Request.Read((ulong)index, 4096) : Request.Write((ulong)index, Request.Pattern(4096))))];
        ushort[] heads = [.. requests.Select(queue.Add)];
        RingDescriptor[] legal = queue.Ring.Descriptors.ToArray();

        using var stop = new CancellationTokenSource();
        var rewriter = new Thread(() => Rewrite(machine, legal, requests, random, stop.Token));
        rewriter.Start();
        try
        {
            // The same chains go in again and again, until one is caught in a state that breaks the ring.
            for (int pass = 0; pass < 4 && !machine.Disk.NeedsReset; pass++)
            {
                queue.Ring.Publish();
                machine.Disk[MmioRegister.QueueNotify] = 0;
                Array.ForEach(heads, _ => Assert.True(SpinWait.SpinUntil(() => queue.Ring.TryTakeUsed(out UsedElement _) || machine.Disk.NeedsReset, FakeQueue.Patience)));
                Array.ForEach(heads, queue.Ring.Add);
            }
        }
        finally
        {
            stop.Cancel();
            rewriter.Join();
        }
    }

    /// <summary>Keeps a few descriptors and headers wrong at any moment, and the flag page full of noise.</summary>
    private static void Rewrite(FakeMachine machine, RingDescriptor[] legal, PlacedRequest[] requests, Random random, CancellationToken stop)
    {
        Span<RingDescriptor> table = machine.Queue.Ring.Descriptors;
        Span<uint> flagPage = MemoryMarshal.Cast<byte, uint>(machine.Disk.Device.SharedRegion!.Slice(0, Mapping.PageSize));
        ulong[] addresses = [machine.Seam.Value, Ram - 4096, Ram - 4095, Ram - 1, Ram, 1UL << 63, ulong.MaxValue];
        uint[] lengths = [0, 1, 16, 512, 4097, Ram / 2, int.MaxValue, uint.MaxValue];
        ulong[] sectors = [0, 2040, 2041, 2048, 1UL << 55, ulong.MaxValue];
        for (int previous = 0, step = 0; !stop.IsCancellationRequested; step++)
        {
            int index = random.Next(table.Length);
            table[previous] = legal[previous];
            table[previous = index] = random.Next(4) switch
            {
                0 => legal[index] with { Address = addresses[random.Next(addresses.Length)] },
                1 => legal[index] with { Length = lengths[random.Next(lengths.Length)] },
                2 => legal[index] with { Flags = (DescriptorFlags)random.Next(4) },
                _ => legal[index] with { Next = (ushort)random.Next(table.Length + 1) },
            };
            var header = new RequestHeader { Type = (RequestType)random.Next(2), Sector = sectors[random.Next(sectors.Length)] };
            machine.Memory.Write(new GuestAddress(requests[random.Next(requests.Length)].InRing[0].Address), header);
            flagPage[random.Next(64)] = (uint)random.Next(4);
            if (step % 256 == 255)
            {
                // Where cores are few, the poller needs this one.
                Thread.Yield();
            }
        }
    }

    private static void AssertRecovers(FakeMachine machine, int seed)
    {
        machine.Disk.Start(new DriverOptions());
        machine.Queue.Succeed(Request.Write(0, Request.Pattern(512, seed)));
        Assert.Equal(Request.Pattern(512, seed), machine.Queue.Succeed(Request.Read(0, 512)));
    }
}
