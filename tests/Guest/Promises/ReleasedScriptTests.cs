using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Promises;

/// <summary>Runs a script again whose results the release wrote, and opens a finding that the release stored.</summary>
public sealed class ReleasedScriptTests(ReleasedScriptTests.Rerun rerun) : IClassFixture<ReleasedScriptTests.Rerun>
{
    /// <summary>Where the release ran the script, with its executable in <c>bin</c>. A finding's shell names both.</summary>
    private const string ReleasedFolder = "/tmp/minivmm-release";

    private static readonly string Outputs = Releases.PathOf(Releases.Second, "outputs");

    [Theory]
    [InlineData("stats.json")]
    [InlineData("stats-6.12.json")]
    [InlineData("trace-6.12.json")]
    [InlineData("junit.xml")]
    [InlineData("powercut-results/powercut.json")]
    public void Each_field_is_still_there_with_its_type(string file) =>
        Assert.Empty(Fields.Of($"{Outputs}/{file}").Except(Fields.Of(rerun.Scratch[file])));

    [Theory]
    [InlineData("logs/6.12.stdout")]
    [InlineData("powercut-results/finding-1/check-output.txt")]
    [InlineData("powercut-results/finding-1/printed.txt")]
    [InlineData("powercut-results/finding-1/disk.img")]
    public void Each_plain_result_is_the_same(string file) =>
        Assert.Equal(File.ReadAllBytes($"{Outputs}/{file}"), File.ReadAllBytes(rerun.Scratch[file]));

    [Fact]
    public void The_shell_of_a_stored_finding_still_opens_its_state_and_runs_its_check()
    {
        Outcome check = ThisHost.Shell($"""
            cp -r '{Outputs}/powercut-results' stored
            ln -s '{Path.GetDirectoryName(Repository.Executable)}' bin
            sed -i "s|{ReleasedFolder}/powercut-results|$PWD/stored|g; s|{ReleasedFolder}|$PWD|g" stored/finding-1/shell
            stored/finding-1/shell check
            """, rerun.Scratch).Expect(1);

        Assert.Equal(File.ReadAllText($"{Outputs}/powercut-results/finding-1/check-output.txt"), check.Output);
    }

    public sealed class Rerun : IDisposable
    {
        public Rerun() => ThisHost.Execute([Releases.PathOf(Releases.Second, "script.sh")], Scratch).Expect();

        internal Scratch Scratch { get; } = new();

        public void Dispose() => Scratch.Dispose();
    }
}
