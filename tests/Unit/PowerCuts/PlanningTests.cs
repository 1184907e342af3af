using System.Runtime.InteropServices;
using System.Text;
using CsCheck;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.PowerCuts.Reports;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.PowerCuts;

public sealed class PlanningTests : IDisposable
{
    private readonly byte[] _image = Request.Pattern(1 << 20, seed: 99);
    private readonly ScriptedDisk _disk;

    public PlanningTests() => _disk = new ScriptedDisk(_image);

    public void Dispose() => _disk.Dispose();

    [Fact]
    public void The_same_record_and_seed_give_the_same_states_and_another_seed_others()
    {
        History history = Commits(_disk, 40);
        using var again = new ScriptedDisk(_image);
        static ulong[] States(History of, int seed) => [.. of.Plan(200, seed).States.Select(of.Fingerprint)];

        Assert.Equal(200, States(history, seed: 7).Distinct().Count());
        Assert.Equal(States(history, seed: 7), States(Commits(again, 40), seed: 7));
        Assert.NotEmpty(States(history, seed: 7).Except(States(history, seed: 8)));
    }

    [Fact]
    public void Each_moment_loses_its_whole_cache_once_and_then_every_kind_of_loss_gets_a_turn()
    {
        History history = Commits(_disk, 20);
        using var cuts = new CutList(history.Record, history.FindCuts());
        List<PlannedState> plan = [.. new StatePlanner(history.Record, cuts, blockSectors: 1, seed: 0).Plan(history.Fingerprint).Take(200)];
        List<CutState> states = [.. plan.Select(planned => planned.State)];
        int Pending(CutState state) => new CutState(state.Cut, [new Loss(state.Cut.Durable, state.Cut.End - 1)]).EachLoss(history.Record).Count();
        int Lost(CutState state) => state.EachLoss(history.Record).Count();

        // A moment before each flush and each line, and the end.
        Assert.Equal(41, cuts.Count);
        Assert.Equal(41, states[..41].DistinctBy(state => state.Cut).Count());
        Assert.Equal([.. Enumerable.Range(1, 41), 41], plan[..42].Select(planned => planned.MomentsCovered));
        Assert.All(states[..41], state => Assert.Equal(Pending(state), Lost(state)));
        Assert.Contains(states, state => Pending(state) == 3 && Lost(state) == 2);
        Assert.Contains(states, state => Pending(state) == 3 && Lost(state) == 1 && !state.Losses[0].IsTorn);
        Assert.Contains(states, state => state.Losses.Any(loss => loss.IsTorn));
    }

    [Fact]
    public void The_moments_just_after_a_line_come_first_and_lie_far_apart()
    {
        History history = Commits(_disk, 400);

        Cut[] cuts = [.. history.Plan(400).States.Select(state => state.Cut)];

        Assert.Equal(400, cuts.DistinctBy(cut => history.Printed.BytesBefore(cut.Position)).Count());
        Assert.All(cuts, cut => Assert.Equal(history.Printed.BytesBefore(cut.Position), history.Printed.BytesBefore(cut.Durable + 2)));
        Assert.All(cuts, cut => Assert.NotEqual(history.Printed.BytesBefore(cut.Position), history.Printed.BytesBefore(cut.Durable)));
        Assert.Equal(4, cuts[..16].DistinctBy(cut => cut.Position * 4 / history.Record.Count).Count());
    }

    [Fact]
    public void A_write_tears_only_where_the_disks_own_blocks_meet()
    {
        _disk.BeginWorkload();
        _disk.Run(Request.Write(2, Request.Pattern(1024)), Request.Write(14, Request.Pattern(6 << 10)));
        History history = _disk.Finish(tearBytes: 4096);

        List<CutState> states = history.Plan(200).States;

        // The first write lies in one block, and the second in three.
        Assert.Equal(16, states.Count);
        IEnumerable<(long First, int Count)> lost = states.SelectMany(state => state.EachLoss(history.Record)).Select(history.Reach);
        Assert.Equal([2, 4, 14, 16, 24, 26], lost.SelectMany(range => new[] { range.First, range.First + range.Count }).Distinct().Order());
    }

    [Fact]
    public void Writes_that_change_nothing_give_one_state()
    {
        _disk.BeginWorkload();
        _disk.Run(Enumerable.Range(0, 30).Select(block => Request.Write((ulong)block * 8, _image.AsSpan(block * 4096, 4096).ToArray())));

        Assert.Single(_disk.Finish().Plan(200).States);
    }

    [Theory]
    [InlineData(20, new int[0])]
    [InlineData(20, new[] { 13 })]
    [InlineData(200, new[] { 3, 77, 150 })]
    [InlineData(5000, new[] { 1234, 4321 })]
    public async Task Shrinking_leaves_only_the_writes_that_matter(int writes, int[] needed)
    {
        _disk.BeginWorkload();
        _disk.Run(Enumerable.Range(0, writes).Select(index => Request.Write((ulong)index % 2000, Request.Pattern(512, index))));
        History history = _disk.Finish();
        var cut = new Cut(writes + 1, Durable: 1, writes + 1);
        int tries = 0;
        IEnumerable<int> Lost(CutState state) => state.EachLoss(history.Record).Select(loss => loss.First);

        CutState smallest = await new Shrinker(history.Record, cut, state => Task.FromResult(++tries > 0 && !needed.Except(Lost(state)).Any())).ShrinkAsync([new Loss(1, writes)]);

        Assert.Equal(needed, Lost(smallest));
        Assert.InRange(tries, 1, 200);
    }

    [Fact]
    public void A_saved_state_has_the_states_bytes_and_the_image_is_unchanged()
    {
        _disk.Run(Request.Discard(1024, 1000));
        History history = Commits(_disk, 5);

        foreach ((int number, CutState state) in history.Plan(20).States.Index())
        {
            byte[] expected = history.BytesOf(state);
            using var image = Devices.Host.ResultFile.InFolder(_disk.Folder[$"{number}"]);
            history.Image.Save(image, CancellationToken.None);
            image.Commit();
            Assert.Equal(expected, File.ReadAllBytes(_disk.Folder[$"{number}"]));
        }
        Assert.Equal(_image, File.ReadAllBytes(_disk.Folder["image"]));
    }

    [Fact]
    public void The_sector_map_acts_as_an_array() => Gen.Select(Gen.Int[0, 699], Gen.Int[1, 300], Gen.Enum<Origin>(), Gen.Int[0, 5000]).Array[1, 30].Check(300, runs =>
    {
        const int Sectors = 700;
        using var map = new SectorMap(Sectors);
        var expected = new (Origin, long)[Sectors];
        foreach ((int first, int count, Origin origin, int data) in runs)
        {
            map.Set(new SectorRun(first, Math.Min(count, Sectors - first), origin, data));
            Enumerable.Range(0, Math.Min(count, Sectors - first)).ToList().ForEach(at => expected[first + at] = (origin, origin == Origin.Record ? data + at : 0));
        }

        List<(Origin, long)> found = [];
        while (found.Count < Sectors)
        {
            SectorRun run = map.RunAt(found.Count, Sectors);
            found.AddRange(Enumerable.Range(0, (int)run.Sectors).Select(at => (run.Origin, run.Origin == Origin.Record ? run.Data + at : 0)));
        }
        Assert.Equal(expected, found);
    });

    [Theory]
    [InlineData(10, 1 << 20, "limit of 10 writes, flushes and prints")]
    [InlineData(100, 8192, "limit of 8 KiB written")]
    public void A_record_past_its_limit_stops_growing_and_says_so(int maxEntries, long maxDataBytes, string words)
    {
        using var disk = new ScriptedDisk(_image, maxEntries: maxEntries, maxDataBytes: maxDataBytes);
        disk.Run(Enumerable.Repeat(Request.Write(0, new byte[4096]), 2));
        disk.Recorder.Check();
        disk.Run(Enumerable.Repeat(Request.Write(0, new byte[4096]), 50));

        Assert.Contains(words, Assert.Throws<MiniVmmException>(disk.Recorder.Finish).Message);
        Assert.InRange(new FileInfo(DiskRecord.DataIn(disk.Folder.Path)).Length, 1, Math.Min(maxDataBytes, (maxEntries + 1) * 4096));
    }

    [Fact]
    public void The_log_replays_to_the_last_state_and_a_write_stands_with_the_flush_that_covers_it()
    {
        _disk.Run(Request.Write(1, Request.Pattern(512)));
        _disk.BeginWorkload();
        var slow = _disk.Issue(Request.Write(8, Request.Pattern(128 << 10)));
        var flush = _disk.Issue(Request.Flush);
        _disk.Complete(slow);
        _disk.Complete(flush);
        _disk.Print("one\ntwo\n");
        _disk.Run(Request.Discard(9, 2), Request.WriteZeroes(20, 3));
        _disk.Complete(_disk.Issue(Request.Write(0, new byte[512])), succeeds: false);
        History history = _disk.Finish();

        LogWrites.Export(history, _disk.Folder["log"], CancellationToken.None);

        byte[] log = File.ReadAllBytes(_disk.Folder["log"]), replayed = [.. _image];
        long[] Fields(int at) => MemoryMarshal.Cast<byte, long>(log.AsSpan(at, 32)).ToArray();
        List<string> entries = [];
        for (int at = 512; at < log.Length;)
        {
            (int offset, int length, long flags) = ((int)Fields(at)[0] * 512, (int)Fields(at)[1] * 512, Fields(at)[2]);
            entries.Add(flags switch { 0 => "write", 3 => "flush", 4 => "discard", 8 => Encoding.UTF8.GetString(log, at + 32, (int)Fields(at)[3]), _ => "?" });
            (flags == 4 ? new byte[length] : log.AsSpan(at + 512, length)).CopyTo(replayed.AsSpan(offset));
            at += 512 + (flags == 4 ? 0 : length);
        }
        Assert.Equal(["write", "workload", "flush", "one", "two", "write", "discard", "write", "end"], entries);
        Assert.Equal([0x6a736677736872, 1, entries.Count, 512], Fields(0));
        Assert.Equal(history.BytesOf(new CutState(Cut.Settled(history.Record.Count), [])), replayed);
    }

    [Fact]
    public void What_a_guest_printed_stays_text_in_every_report()
    {
        const string Hostile = "</pre><script>alert(1)</script>\u001b[2J\u202e";
        _disk.BeginWorkload();
        _disk.Run(Request.Write(8, Request.Pattern(1024)));
        _disk.Print($"{Hostile}\n");
        History history = _disk.Finish();
        var options = new PowerCutOptions { Machine = new(), Workload = new("true"), Check = Hostile };
        var finding = new Finding(new CutState(new Cut(3, 0, 3), [new Loss(1, 1, 1, 1)]), new CheckResult(Verdict.Failed, 1, [0xFF, .. Encoding.UTF8.GetBytes(Hostile)], default, true), true)
        {
            Files = [new FileLoss(Hostile, LossKind.Name, Hostile, [new Step(1, 0, default, "create", Hostile, "")], Rank: 0)],
        };
        var folder = new ResultFolder(_disk.Folder["out"], options);
        Story story = Story.Of(finding, history, fileSystem: null, failure: null) with { Number = 1 };
        var results = new Results(options, [new Outcome(null, new Tally(2, 3) { Tried = 1 }, [story])], folder);

        folder.Write(results);

        string page = File.ReadAllText(folder.Page);
        Assert.Equal(5, page.Split("&lt;script&gt;alert(1)").Length - 1);
        Assert.Contains("torn: lost sector 9", page);
        Assert.DoesNotContain("<script", page);
        Assert.All([page, $"{results.ToReport()}"], text => Assert.False(text.AsSpan().ContainsAny('\u001b', '\u202e')));
        Assert.EndsWith(Hostile, (string?)System.Text.Json.Nodes.JsonNode.Parse(File.ReadAllText(_disk.Folder["out/powercut.json"]))!["findings"]![0]!["check_output"]);
    }

    private static History Commits(ScriptedDisk disk, int count)
    {
        disk.BeginWorkload();
        for (int commit = 0; commit < count; commit++)
        {
            disk.Run(Enumerable.Range(3 * commit, 3).Select(index => Request.Write((ulong)(index % 100) * 8, Request.Pattern(4096, index))).Append(Request.Flush));
            disk.Print($"committed {commit}\n");
        }
        return disk.Finish();
    }
}
