using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lessons;

/// <summary>Lesson 7's checker tells a finished device from those that are not.</summary>
[Trait("Duration", "Long")]
public sealed class ExerciseTests : IDisposable
{
    private static readonly string Solution = File.ReadAllText($"{Repository.Root}/samples/Exercise/Solution/Doubler.cs");

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void The_starter_has_every_step_left()
    {
        string printed = Check(File.ReadAllText($"{Repository.Root}/samples/Exercise/Doubler.cs")).Expect(2).Output;

        Assert.Contains("1000 of 1000 answers are right, with 6000 exits for registers", printed);
        Assert.Contains("Step 1, remove the exits: left to do. Every register traps.", printed);
    }

    [Theory]
    [InlineData("if (!registers.Busy)\n        {\n            registers.Wait", "if (registers.IsPowered)\n        {\n            registers.Wait")]
    [InlineData("registers.Fence();", "_ = registers.Question;")]
    public void A_device_that_does_not_look_again_after_a_fence_fails(string right, string wrong)
    {
        Assert.Contains(right, Solution);

        string printed = Check(Solution.Replace(right, wrong, StringComparison.Ordinal)).Expect(2).Output;

        Assert.Matches("left to do.* Set Asleep, then Fence, and then look at Busy once more.\n$", printed);
    }

    [Fact]
    public void The_solution_passes() => Assert.EndsWith("Step 3, lose no wake-up: done.\n", Check(Solution).Expect().Output);

    private Outcome Check(string doubler)
    {
        _scratch.Write("Doubler.cs", doubler);
        return ThisHost.Shell($"make --no-print-directory -C '{Repository.Root}' check-doubler DOUBLER=$PWD/Doubler.cs", _scratch);
    }
}
