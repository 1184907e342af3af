using System.Globalization;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Lessons;

/// <summary>Runs each lesson's command as it is written, and finds in the table what the lesson says to look for.</summary>
public sealed partial class LessonCommandTests(ITestOutputHelper log) : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Each_port_read_is_an_exit() => Assert.InRange(Run("1-exit")["the guest used another I/O port"].Single(), 32_768, 33_000);

    [Fact]
    public void An_ordinary_request_costs_a_kick_an_interrupt_and_several_exits()
    {
        ILookup<string, double> counts = Run("2-request");

        Assert.InRange(PerRequest(counts, "kicks"), 0.5, 1.01);
        Assert.InRange(PerRequest(counts, "interrupts"), 0.9, 1.01);
        Assert.InRange(PerRequest(counts, "VM exits"), 3, 20);
        Assert.All(["kicked a device", "asked why a device interrupted", "acknowledged an interrupt"], words => Assert.InRange(PerRequest(counts, $"the guest {words}"), 0.5, 1.1));
        Assert.All(
            ["kick", "wake", "seen", "done", "published", "interrupt", "park"],
            stage => Assert.Contains($"\"name\":\"{stage}\"", _scratch.Read("request.json")));
    }

    [Fact]
    public void A_polling_host_removes_the_kick_and_leaves_the_interrupt()
    {
        ILookup<string, double> counts = Run("3-kick");

        Assert.InRange(PerRequest(counts, "kicks"), 0, 0.5);
        Assert.InRange(PerRequest(counts, "interrupts"), 0.9, 1.01);
        Assert.InRange(PerRequest(counts, "the guest acknowledged an interrupt"), 0.75, 1.25);
    }

    [Fact]
    public void A_polling_guest_removes_the_rest()
    {
        ILookup<string, double> counts = Run("4-interrupt");

        Assert.All(["kicks", "interrupts", "VM exits"], row => Assert.InRange(PerRequest(counts, row), 0, 0.5));
    }

    [Fact]
    public void Each_burst_wakes_a_parked_poller()
    {
        ILookup<string, double> counts = Run("5-sleep");

        Assert.InRange(counts["requests"].Single(), 20_000, 20_100);
        Assert.InRange(counts["kicks"].Single(), 10, 10_000);
    }

    [Fact]
    public void On_one_cpu_the_defaults_go_back_to_kicks() =>
        Assert.Collection(Run("6-losing")["kicks"], chosen => Assert.InRange(chosen, 250, 600), forced => Assert.InRange(forced, 0, 50));

    [Fact]
    public void A_device_of_ones_own_loses_its_exits_once_it_is_polled()
    {
        string printed = ThisHost.Shell(CommandOf("7-device")).Expect().Output;

        Assert.Contains("trapped: 10000 right answers, 40000 exits for the device", printed);
        Assert.Contains("polled: 10000 right answers, 0 exits for the device", printed);
    }

    private static string CommandOf(string lesson) => Assert.Single(ShellBlock().Matches(File.ReadAllText($"{Repository.Root}/docs/lessons/{lesson}.md"))).Groups[1].Value;

    private static double PerRequest(ILookup<string, double> counts, string row) => counts[row].Single() / counts["requests"].Single();

    /// <returns>The command column of each table that was printed, by row.</returns>
    private ILookup<string, double> Run(string lesson)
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
