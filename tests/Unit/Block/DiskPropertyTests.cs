using CsCheck;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Block;

/// <summary>Legal requests, in any split and order and with any options, act as they would on an array of bytes.</summary>
public sealed class DiskPropertyTests
{
    // Requests in flight together have no order, so each of a batch keeps to its own zone of the disk.
    private const int Zones = 8;
    private const int ZoneSectors = ScratchImage.DefaultSize / 512 / Zones;

    private static readonly Gen<Request> Requests =
        from type in Gen.OneOfConst(RequestType.Read, RequestType.Read, RequestType.Write, RequestType.Write, RequestType.Flush, RequestType.Discard, RequestType.WriteZeroes)
        from sectors in Gen.OneOf(Gen.Int[0, 9], Gen.Int[0, ZoneSectors / 4 * 3])
        from sector in Gen.OneOf(Gen.Int[0, 9], Gen.Int[0, ZoneSectors / 4])
        from seed in Gen.Int[0, 999]
        from cuts in Gen.OneOf(Gen.Int[1, 40], Gen.Int[0, sectors].Select(whole => Request.HeaderLength + (512 * whole)), Gen.Int[1, 600 * (sectors + 1)]).Array[0, 6]
        from indirectAfter in Gen.Int[0, 3].Nullable(0.5)
        from skew in Gen.OneOfConst(0, 0, 1, 256)
        let request = Make(type, (ulong)sector, sectors, seed)
        select request with { Cuts = [.. cuts.Where(cut => cut < request.Length)], IndirectAfter = indirectAfter, Skew = skew };

    private static readonly Gen<FakeOptions> Options =
        from mode in Gen.Enum<IoMode>()
        from waiter in Gen.Enum<WaiterChoice>()
        from batch in Gen.Int[1, 8]
        from threads in Gen.Int[1, 2]
        from useFlagPage in Gen.Bool
        from declined in Gen.OneOfConst(0UL, RingFeatures.EventIndex)
        select new FakeOptions
        {
            Io = new() { Mode = mode, Threads = threads, VcpuCount = 2, Tuning = new() { Waiter = waiter, Batch = batch } },
            Driver = new() { UseFlagPage = useFlagPage, Declined = declined },
        };

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void A_disk_is_an_array_of_bytes(string backing) => CheckAgainstModel(backing, cases: 15);

    [Theory]
    [Trait("Duration", "Long")]
    [ClassData(typeof(AllBackings))]
    public void A_disk_is_an_array_of_bytes_in_many_more_cases(string backing) => CheckAgainstModel(backing, cases: 300);

    private static void CheckAgainstModel(string backing, int cases) => Gen.Select(Options, Requests.Array[1, Zones].Array[1, 12]).Check(cases, test =>
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(test.Item1, image.Spec(backing));
        byte[] model = image.Spec(backing) == backing ? new byte[ScratchImage.DefaultSize] : image.Original;
        foreach (Request[] batch in test.Item2)
        {
            PlacedRequest[] placed = [.. batch.Select((request, zone) => machine.Disk.Queues[zone % 2].Submit(InZone(request, zone)))];
            Array.ForEach(machine.Disk.Queues, queue => queue.ReapAll());
            Array.ForEach(placed, request => Apply(request.Request, request.Reply, model));
        }
        Assert.True(model.AsSpan().SequenceEqual(machine.Queue.Succeed(Request.Read(0, model.Length))));
    });

    private static Request Make(RequestType type, ulong sector, int sectors, int seed) => type switch
    {
        RequestType.Read => Request.Read(sector, sectors * 512),
        RequestType.Write => Request.Write(sector, Request.Pattern(sectors * 512, seed)),
        RequestType.Discard => Request.Discard(sector, (uint)sectors),
        RequestType.WriteZeroes => Request.WriteZeroes(sector, (uint)sectors, flags: (uint)seed % 2),
        _ => Request.Flush,
    };

    private static Request InZone(Request request, int zone) => request.Type switch
    {
        RequestType.Read or RequestType.Write => request with { Sector = request.Sector + (ulong)(zone * ZoneSectors) },
        RequestType.Flush => request,
        _ => request with { Data = [.. BitConverter.GetBytes(BitConverter.ToInt64(request.Data) + (zone * ZoneSectors)), .. request.Data[8..]] },
    };

    private static void Apply(Request request, Reply reply, byte[] model)
    {
        Assert.Equal((RequestStatus.Ok, (uint)request.Room + 1), (reply.Status, reply.UsedLength));
        switch (request.Type)
        {
            case RequestType.Read:
                Assert.True(model.AsSpan((int)request.Sector * 512, request.Room).SequenceEqual(reply.Data));
                break;
            case RequestType.Write:
                request.Data.CopyTo(model, (int)request.Sector * 512);
                break;
            case RequestType.Discard or RequestType.WriteZeroes:
                model.AsSpan(BitConverter.ToInt32(request.Data) * 512, BitConverter.ToInt32(request.Data, 8) * 512).Clear();
                break;
        }
    }
}
