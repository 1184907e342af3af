namespace MiniVmm.Devices.Polling;

/// <summary>Which thread takes finished operations from the storage and publishes them.</summary>
internal enum WaiterChoice
{
    /// <summary>A second thread if there are cores to spare.</summary>
    Auto,
    Inline,
    Thread,
}

/// <summary>A switch for each mechanism, so that what it is worth can be measured. The defaults are the fastest.</summary>
internal sealed record IoTuning
{
    private const int MaxSpinMicroseconds = 1_000_000;

    public static IoTuning Default { get; } = new();

    public WaiterChoice Waiter { get; init; }

    /// <summary>The most requests in one host submission, and in one publication.</summary>
    public int Batch { get; init; } = 4;

    /// <summary>How long an idle host poller spins before it parks. Null takes it from measured cost.</summary>
    public int? HostSpinMicroseconds { get; init; }

    /// <summary>How long the guest's poller waits for a completion before it asks for an interrupt. Null as above.</summary>
    public int? GuestSpinMicroseconds { get; init; }

    /// <summary>Pollers fall back to doorbells when idle. Off, they spin for ever.</summary>
    public bool Hybrid { get; init; } = true;

    /// <summary>Queues move between pollers with the load. Off, they are dealt out evenly once.</summary>
    public bool Elastic { get; init; } = true;

    /// <summary>A poller stops spinning while it has to share its core.</summary>
    public bool Yield { get; init; } = true;

    /// <summary>The poller itself copies what the page cache holds, instead of asking the engine.</summary>
    public bool InlineIo { get; init; } = true;

    /// <summary>The guest's submit path also ends whatever has finished.</summary>
    public bool EarlyCompletion { get; init; } = true;

    /// <summary>The guest takes no lock until the flag page shows a completion.</summary>
    public bool Peek { get; init; } = true;

    /// <summary>Reads lists such as <c>batch=1,peek=off</c>. A later setting overrides an earlier one.</summary>
    public static IoTuning Parse(params IEnumerable<string> lists) => lists
        .SelectMany(list => list.Split(',', StringSplitOptions.RemoveEmptyEntries))
        .Aggregate(Default, (tuning, field) => tuning.With(Setting.Parse(field, "--tune")));

    private IoTuning With(Setting setting) => setting.Name switch
    {
        "waiter" => this with { Waiter = (WaiterChoice)setting.Choice("auto", "inline", "thread") },
        "batch" => this with { Batch = setting.Number() is >= 1 and <= 1024 and var batch ? batch : throw setting.Refusal("Use 1 to 1024") },
        "host-spin" => this with { HostSpinMicroseconds = Microseconds(setting) },
        "guest-spin" => this with { GuestSpinMicroseconds = Microseconds(setting) },
        "hybrid" => this with { Hybrid = setting.Switch() },
        "elastic" => this with { Elastic = setting.Switch() },
        "yield" => this with { Yield = setting.Switch() },
        "inline-io" => this with { InlineIo = setting.Switch() },
        "early-completion" => this with { EarlyCompletion = setting.Switch() },
        "peek" => this with { Peek = setting.Switch() },
        _ => throw setting.Refusal(
            "The settings are waiter, batch, host-spin, guest-spin, hybrid, elastic, yield, inline-io, early-completion and peek"),
    };

    private static int? Microseconds(Setting setting) => setting.Value == "auto"
        ? null
        : setting.Number() is <= MaxSpinMicroseconds and var time ? time : throw setting.Refusal($"Use auto, or 0 to {MaxSpinMicroseconds} microseconds");
}
