using MiniVmm.Agent;

namespace MiniVmm;

/// <summary>A workload, and the check that its data must pass after any cut of the power.</summary>
public sealed record PowerCutOptions
{
    /// <summary>The guests. The first disk that is not the root is under test, and no image changes. Faults strike the workload alone.</summary>
    public required VmOptions Machine { get; init; }

    /// <summary>Shell text that runs as root before the workload, in its guest. All that it writes is durable.</summary>
    public string? Setup { get; init; }

    /// <summary>What is recorded. The set-up and the check get its variables and its folder too.</summary>
    public required GuestCommand Workload { get; init; }

    /// <summary>
    /// Shell text that runs as root on each state, with the disk unmounted, and passes with status 0.
    /// <c>$MINIVMM_PRINTED</c> names a file with what the workload had printed before the cut.
    /// </summary>
    public required string Check { get; init; }

    /// <summary>The most states to try.</summary>
    public int States { get; init; } = 200;

    /// <summary>With the record, it decides which states are tried.</summary>
    public int Seed { get; init; }

    /// <summary>The search ends once it has this many findings.</summary>
    public int Findings { get; init; } = 1;

    /// <summary>The longest that the set-up, the workload or a check may take.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>When a check counts as hung. By default after a minute, plus the workload's time, plus ten times that of the slowest check that passed.</summary>
    public TimeSpan? CheckTimeout { get; init; }

    /// <summary>The folder for the JSON, the page and each finding's image. Null writes none.</summary>
    public string? OutputFolder { get; init; }

    /// <summary>A file for the record, in the format of dm-log-writes.</summary>
    public string? LogWritesFile { get; init; }

    /// <summary>Runs on each guest before it is used, as to copy programs in.</summary>
    public Func<VirtualMachine, CancellationToken, Task>? Prepare { get; init; }

    /// <summary>The command's form of <see cref="Workload"/>, whose words are bytes.</summary>
    internal CommandRequest? Request { get; init; }

    /// <summary>The options of <c>minivmm run</c> that do what <see cref="Prepare"/> does.</summary>
    internal IReadOnlyList<(string Name, string Value)> PrepareOptions { get; init; } = [];
}
