namespace MiniVmm.Staying;

/// <summary>The values of <see cref="GuestRecord.State"/>. Scripts depend on them.</summary>
internal static class GuestState
{
    public const string Starting = "starting", Running = "running", Paused = "paused", Stopping = "stopping", Ended = "ended", Cut = "cut";
}

/// <summary>What a guest's process tells others about it, in <c>NAME.json</c>.</summary>
internal sealed record GuestRecord(string Name, string State, int Pid, DateTimeOffset Since)
{
    /// <summary>Covers this record and the calls on the guest's socket.</summary>
    public const int ThisVersion = 1;

    public int Version { get; set; } = ThisVersion;

    /// <summary>Whether <c>start</c> made it. Only such a guest is remembered after its end.</summary>
    public bool Stays { get; set; }

    public IReadOnlyList<PublishedPort> Ports { get; set; } = [];

    /// <summary>The command line of <c>start</c>.</summary>
    public byte[][] Arguments { get; set; } = [];

    /// <summary>The folder in which <c>start</c> ran.</summary>
    public string Folder { get; set; } = "/";

    /// <summary>Once it has ended: the status that <c>stop</c> gives.</summary>
    public int? Status { get; set; }

    /// <summary>Once it has ended: MiniVmm's messages that had nobody to go to.</summary>
    public string Words { get; set; } = "";
}

internal sealed record PublishedPort(int GuestPort, string Protocol, string HostAddress, int HostPort);
