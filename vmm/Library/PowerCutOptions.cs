using MiniVmm.Agent;

namespace MiniVmm;

/// <summary>A workload, and the check that its data must pass after any cut of the power.</summary>
public sealed record PowerCutOptions
{
    /// <summary>The guests. Without <see cref="FileSystems"/>, the first disk that is not the root is under test. No image changes. Faults strike the workload alone.</summary>
    public required VmOptions Machine { get; init; }

    /// <summary>
    /// Any of <c>ext4</c>, <c>xfs</c> and <c>btrfs</c>. Each is made afresh, mounted at <c>/mnt</c> for the set-up, the workload
    /// and the check, and tested by itself.
    /// </summary>
    public IReadOnlyList<string> FileSystems { get; init; } = [];

    /// <summary>The size of each of the <see cref="FileSystems"/>. The default is 512 MiB.</summary>
    public long? FileSystemBytes { get; init; }

    /// <summary>Shell text that runs as root before the workload, in its guest. All that it writes is durable.</summary>
    public string? Setup { get; init; }

    /// <summary>What is recorded. The set-up and the check get its variables and its folder too.</summary>
    public required GuestCommand Workload { get; init; }

    /// <summary>
    /// Shell text that runs as root on each state, and passes with status 0. A disk of your own is not mounted.
    /// <c>$MINIVMM_PRINTED</c> names a file with what the workload had printed before the cut.
    /// </summary>
    public required string Check { get; init; }

    /// <summary>The most states to try.</summary>
    public int States { get; init; } = 200;

    /// <summary>With the record, it decides which states are tried.</summary>
    public int Seed { get; init; }

    /// <summary>The search ends once it has this many findings.</summary>
    public int Findings { get; init; } = 1;

    /// <summary>The unit in which a write can tear. The default is 4096.</summary>
    public int? TearBytes { get; init; }

    /// <summary>How many checks run at once, each in a guest of its own. It changes neither the states nor the findings.</summary>
    public int Jobs { get; init; } = 1;

    /// <summary>The search on each file system ends with a report after this long.</summary>
    public TimeSpan? Time { get; init; }

    /// <summary>Ends the test with a report of what has been tried, where the cancellation of the test itself throws.</summary>
    public CancellationToken Stop { get; init; }

    /// <summary>
    /// <see cref="DiskFaultKind.WriteError"/> or <see cref="DiskFaultKind.FlushError"/> runs the workload once for each such
    /// request, with that one failing, and then cuts the power. A workload that stops with an error is behaving well.
    /// </summary>
    public DiskFaultKind? FailEach { get; init; }

    /// <summary>False spares the workload the time that following its calls takes. A finding then names no file.</summary>
    public bool FollowsCalls { get; init; } = true;

    /// <summary>The longest that the set-up, the workload or a check may take.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>When a check counts as hung. By default after a minute, plus the workload's time, plus ten times that of the slowest check that passed.</summary>
    public TimeSpan? CheckTimeout { get; init; }

    /// <summary>The folder for the JSON, the page and each finding's image. Null writes none.</summary>
    public string? OutputFolder { get; init; }

    /// <summary>A file for the record, in the format of dm-log-writes.</summary>
    public string? LogWritesFile { get; init; }

    /// <summary>Runs on each guest before it is used, as to copy programs in. With several <see cref="Jobs"/>, it runs on several at once.</summary>
    public Func<VirtualMachine, CancellationToken, Task>? Prepare { get; init; }

    internal long FreshBytes => FileSystemBytes ?? 512L << 20;

    /// <summary>The command's form of <see cref="Workload"/>, whose words are bytes.</summary>
    internal CommandRequest? Request { get; init; }

    /// <summary>The options of <c>minivmm run</c> that do what <see cref="Prepare"/> does.</summary>
    internal IReadOnlyList<(string Name, string Value)> PrepareOptions { get; init; } = [];
}
