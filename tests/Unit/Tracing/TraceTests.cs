using System.Text.Json.Nodes;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Tracing;

public sealed class TraceTests
{
    [Fact]
    public void Every_request_kick_and_interrupt_is_on_its_thread_s_track()
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new() { Mode = IoMode.Interrupt, Trace = true } }, "ram=1M");
        for (ulong sector = 0; sector < 20; sector++)
        {
            Thread.Sleep(2);
            machine.Queue.Succeed(Request.Write(sector, new byte[1024]));
        }
        machine.Disk[MmioRegister.Status] = (uint)DeviceStatus.Reset;

        using var file = new MemoryStream();
        machine.Array.WriteTrace(file);

        var events = JsonNode.Parse(file.ToArray())!["traceEvents"]!.AsArray().ToLookup(entry => (string)entry!["name"]!, entry => entry!);
        Assert.All(["seen", "submitted", "done", "published"], stage => Assert.Equal(
            Enumerable.Range(0, 20).Select(number => $$"""{"disk":0,"queue":0,"request":{{number}},"type":"write","sector":{{number}},"bytes":1024}"""),
            events[stage].Select(entry => entry["args"]!.ToJsonString())));
        var stats = machine.Array.ReadStats()[0];
        Assert.Equal((machine.Queue.Kicks, stats.Interrupts), (events["kick"].Count(), events["interrupt"].Count()));
        Assert.NotEmpty(events["wake"]);
        int poller = (int)events["thread_name"].Single(entry => (string?)entry["args"]!["name"] == "poller-0")["tid"]!;
        Assert.All(events["seen"].Concat(events["park"]), entry => Assert.Equal(poller, (int)entry["tid"]!));
    }

    [Fact]
    public void Requests_in_flight_together_get_a_lane_each_with_their_stages_inside()
    {
        TraceEvent At(long time, TraceStage stage, int request = 0) => new() { Time = time, Stage = stage, Request = new(request, RequestType.Write, 0, 0) };
        TraceEvent[] events =
        [
            At(0, TraceStage.Submitted), At(1, TraceStage.Submitted, 1), At(2, TraceStage.Done), At(3, TraceStage.Published), At(4, TraceStage.Submitted, 2),
            At(5, TraceStage.Done, 1), At(6, TraceStage.Done, 2), At(7, TraceStage.Park), At(9, TraceStage.Wake),
        ];

        Assert.Equal(
            [
                "d, queue 0: write 0-3", "d, queue 0: being served 0-2", "d, queue 0: being published 2-3",
                "d, queue 0, lane 2: write 1-5", "d, queue 0, lane 2: being served 1-5",
                "d, queue 0: write 4-6", "d, queue 0: being served 4-6", ": asleep 7-9",
            ],
            TraceSpans.Of(events, [new("d")], []).Select(span => $"{span.Track.Name}: {span.Name} {span.First.Time}-{span.End}"));
    }

    [Fact]
    public void A_full_buffer_says_how_many_events_it_dropped()
    {
        using var buffer = new TraceBuffer(capacity: 4);
        using var file = new MemoryStream();

        new QueueTrace(buffer, 0, 0).RecordKicks(10);
        TraceWriter.Write(file, buffer, [new("disk")], (_, _) => []);

        JsonNode trace = JsonNode.Parse(file.ToArray())!;
        Assert.Equal(6, (int)trace["otherData"]!["droppedEvents"]!);
        Assert.Equal(4, trace["traceEvents"]!.AsArray().Count(entry => (string?)entry!["name"] == "kick"));
    }

    [Fact]
    public void The_guest_s_stages_are_moved_onto_the_host_s_clock()
    {
        TraceEvent[] host = [.. new[] { TraceStage.Seen, TraceStage.Submitted, TraceStage.Done, TraceStage.Published }
            .Select((stage, index) => new TraceEvent { Stage = stage, Time = 9000 + (10 * index) })];

        var events = RequestHistory.Complete(host, (_, _) => [new GuestStamp { Queued = 100, Ended = 170 }]).ToList();

        Assert.Equal([8980, 9000, 9010, 9020, 9030, 9050], events.Select(entry => entry.Time));
        Assert.Equal((TraceStage.Queued, TraceStage.Ended), (events[0].Stage, events[^1].Stage));
    }
}
