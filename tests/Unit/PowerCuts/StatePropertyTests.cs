using CsCheck;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.UnitTests.Driver;
using Xunit.Sdk;

namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>Generated histories go through the real recorder, planner and image, and through <see cref="ReferenceDisk"/>.</summary>
public sealed class StatePropertyTests
{
    private const int BlockSize = 1024, BlockSectors = 2;
    private const int SampledStates = 60;

    private static readonly Gen<Script> Short = Scripts(blocks: 5, longestWrite: 2, steps: 14);
    private static readonly Gen<Script> Long = Scripts(blocks: 70, longestWrite: 40, steps: 80);

    public enum Planted
    {
        Nothing,
        LosesADurableWrite,
        FlushCoversWhatWasInFlight,
        UsesALaterWrite,
        IgnoresWritesInFlight,
        GivesALaterLine,
        TearsInsideABlock,
    }

    private enum Act
    {
        Write,
        Discard,
        WriteZeroes,
        Flush,
        Complete,
        Fail,
        Print,
    }

    [Fact]
    public void A_short_history_gives_exactly_the_states_of_the_model() => Short.Check(400, script => Hold(script, int.MaxValue));

    [Fact]
    public void A_long_history_gives_only_states_of_the_model() => Long.Check(60, script => Hold(script, SampledStates));

    [Fact]
    [Trait("Duration", "Long")]
    public void So_do_many_more()
    {
        Short.Check(20_000, script => Hold(script, int.MaxValue));
        Long.Check(3_000, script => Hold(script, SampledStates));
    }

    [Theory]
    [InlineData(Planted.LosesADurableWrite, "cannot hold")]
    [InlineData(Planted.UsesALaterWrite, "cannot hold")]
    [InlineData(Planted.GivesALaterLine, "cannot hold")]
    [InlineData(Planted.TearsInsideABlock, "torn")]
    [InlineData(Planted.FlushCoversWhatWasInFlight, "never built")]
    [InlineData(Planted.IgnoresWritesInFlight, "never built")]
    public void A_planted_fault_in_the_builder_fails_the_property(Planted fault, string complaint)
    {
        bool caught = false;
        Short.Check(400, script => caught = caught || (Record.Exception(() => Hold(script, 2000, fault)) is XunitException error && error.Message.Contains(complaint)));
        Assert.True(caught);
    }

    private static Gen<Script> Scripts(int blocks, int longestWrite, int steps)
    {
        Gen<Act> acts = Gen.FrequencyConst((12, Act.Write), (1, Act.Discard), (1, Act.WriteZeroes), (7, Act.Flush), (8, Act.Complete), (1, Act.Fail), (5, Act.Print));

        // Few values, so that equal states are common.
        Gen<Step> step = Gen.Select(acts, Gen.Int[0, blocks - 1], Gen.Int[1, longestWrite], Gen.Byte[0, 4], Gen.Bool,
            (act, first, count, value, lingers) => new Step(act, first, Math.Min(count, blocks - first), value, lingers));
        return Gen.Select(Gen.Byte[0, 2].Array[blocks], step.Array[0, 3], step.Array[1, steps], Gen.Int[0, 1000], (image, setup, workload, seed) => new Script(image, setup, workload, seed));
    }

    private static byte[] Spread(IEnumerable<byte> blocks) => [.. blocks.SelectMany(value => Enumerable.Repeat(value, BlockSize))];

    private static void Hold(Script script, int most, Planted fault = Planted.Nothing)
    {
        using var disk = new ScriptedDisk(Spread(script.Image), BlockSize);
        var reference = new ReferenceDisk(script.Image);
        Play(script, disk, reference);
        History history = disk.Finish();

        (List<CutState> states, StatePlanner planner) = history.Plan(most, script.Seed, cut => Tamper(cut, fault, history), fault == Planted.TearsInsideABlock ? 1 : null);
        string Verify(CutState state)
        {
            byte[][] contents = [.. history.BytesOf(state).Chunk(BlockSize)];
            Assert.False(contents.Any(block => block.AsSpan().ContainsAnyExcept(block[0])), "A block is torn.");
            byte[] blocks = [.. contents.Select(block => block[0])];

            // The next line alone would be no fault, since the cut could have come just after it. Three entries take in a flush and its line.
            int printed = history.Printed.BytesBefore(state.Cut.Position + (fault == Planted.GivesALaterLine ? 3 : 0));
            string name = $"{printed}:{Convert.ToHexString(blocks)}";
            Assert.True(reference.Allows(printed, blocks), $"A correct disk cannot hold {name}.");
            return name;
        }

        string[] built = [.. states.Select(Verify)];
        if (!script.Setup.Concat(script.Workload).Any(step => step.Act is Act.Discard or Act.WriteZeroes))
        {
            Assert.Distinct(built);
        }
        if (reference.IsPlain && planner.IsExhaustive && built.Length < most)
        {
            string[] missed = [.. reference.Every().Except([.. built, Verify(history.BeforeWorkload)])];
            Assert.True(missed is [], $"These were never built: {string.Join(' ', missed)}");
        }
        Assert.InRange(built.Length, 1, Math.Round(Math.Pow(2, planner.PossibleLog2)));
    }

    private static Cut Tamper(Cut cut, Planted fault, History history) => fault switch
    {
        Planted.LosesADurableWrite => cut with { Durable = Math.Max(0, cut.Durable - 1) },
        Planted.FlushCoversWhatWasInFlight =>
            cut with { Durable = Math.Max(cut.Durable, Enumerable.Range(0, cut.Position).LastOrDefault(index => history.Record[index].Kind == EntryKind.Flush)) },
        Planted.UsesALaterWrite when cut.Position + 1 < history.Record.Count && history.Record[cut.Position].Kind == EntryKind.Flush =>
            cut with { Position = cut.Position + 1, End = Math.Max(cut.End, cut.Position + 2) },
        Planted.IgnoresWritesInFlight => cut with { End = cut.Position },
        _ => cut,
    };

    private static void Play(Script script, ScriptedDisk disk, ReferenceDisk reference)
    {
        List<Action<bool>> inFlight = [];
        bool hasJustPrinted = false;
        void Complete(int index, bool succeeds)
        {
            inFlight[index](succeeds);
            inFlight.RemoveAt(index);
            hasJustPrinted = false;
        }

        void Take(Step step)
        {
            (ulong sector, uint sectors) = ((ulong)step.First * BlockSectors, (uint)step.Count * BlockSectors);
            if (step.Act is Act.Complete or Act.Fail && inFlight.Count > 0)
            {
                Complete(step.First % inFlight.Count, step.Act == Act.Complete);
            }
            else if (step.Act <= Act.Flush)
            {
                var request = disk.Issue(step.Act switch
                {
                    Act.Write => Request.Write(sector, Spread(Enumerable.Repeat(step.Value, step.Count))),
                    Act.Discard => Request.Discard(sector, sectors),
                    Act.WriteZeroes => Request.WriteZeroes(sector, sectors),
                    _ => Request.Flush,
                });
                Action<bool> complete = step.Act == Act.Flush ? reference.IssueFlush() : reference.IssueChange(step.First, step.Count, step.Act == Act.Write ? step.Value : default);
                inFlight.Add(complete + (succeeds => disk.Complete(request, succeeds)));
                hasJustPrinted = false;
                if (!step.Lingers)
                {
                    Complete(inFlight.Count - 1, succeeds: true);
                }
            }
        }

        Array.ForEach(script.Setup, Take);
        disk.BeginWorkload();
        reference.BeginWorkload();
        foreach (Step step in script.Workload)
        {
            // Lines with no request between them are given together.
            if (step.Act == Act.Print && !hasJustPrinted)
            {
                disk.Print("\n");
                reference.Print();
                hasJustPrinted = true;
            }
            Take(step);
            if (step.Value == 1)
            {
                disk.NoteCall();
            }
        }
        while (inFlight.Count > 0)
        {
            Complete(0, succeeds: true);
        }
    }

    private sealed record Step(Act Act, int First, int Count, byte Value, bool Lingers);

    private sealed record Script(byte[] Image, Step[] Setup, Step[] Workload, int Seed)
    {
        public override string ToString() => $"image {Convert.ToHexString(Image)}, seed {Seed}\nset-up:\n{string.Join<Step>('\n', Setup)}\nworkload:\n{string.Join<Step>('\n', Workload)}";
    }
}
