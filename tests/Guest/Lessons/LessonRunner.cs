using System.Globalization;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Lessons;

/// <summary>Runs a lesson's command as it is written, so that a test can find in the table what the lesson says to look for.</summary>
public abstract partial class LessonRunner(ITestOutputHelper log) : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose()
    {
        _scratch.Dispose();
        GC.SuppressFinalize(this);
    }

    protected string ReadFile(string name) => _scratch.Read(name);

    protected static string CommandOf(string lesson) => Assert.Single(ShellBlock().Matches(File.ReadAllText($"{Repository.Root}/docs/lessons/{lesson}.md"))).Groups[1].Value;

    protected static double PerRequest(ILookup<string, double> counts, string row) => counts[row].Single() / counts["requests"].Single();

    /// <returns>The command column of each table that was printed, by row.</returns>
    protected ILookup<string, double> Run(string lesson)
    {
        string command = CommandOf(lesson);
        Directory.CreateSymbolicLink(_scratch["out"], Path.GetDirectoryName(Repository.Executable)!);

        Outcome outcome = command.StartsWith("out/minivmm lab", StringComparison.Ordinal) ? ThisHost.Shell(command, _scratch) : KvmHost.Shell(command, _scratch);

        log.WriteLine(outcome.Expect().Error);
        return TableRow().Matches(outcome.Error)
            .ToLookup(row => row.Groups["name"].Value, row => double.Parse(row.Groups["command"].Value, CultureInfo.InvariantCulture));
    }

    [GeneratedRegex("```sh\n(.*?)```", RegexOptions.Singleline)]
    private static partial Regex ShellBlock();

    [GeneratedRegex(@"^ *(?<name>[A-Za-z/ ]+?)( +[\d,]+| \(.*\)) +(?<command>[\d,]+) +[-\d.]+ *$", RegexOptions.Multiline)]
    private static partial Regex TableRow();
}
