using System.Globalization;
using MiniVmm.Devices;
using MiniVmm.Text;

namespace MiniVmm;

/// <summary>Something that goes wrong on a disk. By default it strikes every request of its kind.</summary>
public sealed record DiskFault
{
    private static readonly string[] KindNames = ["read-error", "write-error", "flush-error", "corrupt", "delay"];

    /// <summary>Names the disk as the guest does: <c>vda</c>, <c>vdb</c> and so on.</summary>
    public DiskFault(string disk, DiskFaultKind kind) => (Disk, Kind) = (disk ?? throw new ArgumentNullException(nameof(disk)), kind);

    /// <summary>The disk's name in the guest.</summary>
    public string Disk { get; }

    /// <summary>What it does.</summary>
    public DiskFaultKind Kind { get; }

    /// <summary>Only requests that touch one of these 512-byte sectors match. Both ends count.</summary>
    public (long First, long Last)? Sectors { get; init; }

    /// <summary>How many matching requests pass first.</summary>
    public long After { get; init; }

    /// <summary>The most requests that it strikes.</summary>
    public long? Count { get; init; }

    /// <summary>How likely it is to strike each, from 0 to 1.</summary>
    public double Chance { get; init; } = 1;

    /// <summary>Decides the chances, and which bits are corrupted.</summary>
    public int Seed { get; init; }

    /// <summary>How long a <see cref="DiskFaultKind.Delay"/> lasts.</summary>
    public TimeSpan? Time { get; init; }

    internal string Name => $"{Disk}:{KindNames.ElementAtOrDefault((int)Kind) ?? $"{Kind}"}";

    /// <summary>Reads the text of the command's <c>--fault</c> option, such as <c>vda:write-error,after=100</c>.</summary>
    /// <exception cref="MiniVmmException">The text does not describe a fault.</exception>
    public static DiskFault Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        string[] fields = text.Split(',', StringSplitOptions.TrimEntries);
        if (fields[0].Split(':') is not [{ Length: > 0 } disk, string kind] || !KindNames.Contains(kind))
        {
            throw new MiniVmmException($"Fault '{text}' is not understood. Write it as in vda:write-error,after=100. The kinds are {string.Join(", ", KindNames)}.");
        }
        var fault = new DiskFault(disk, (DiskFaultKind)Array.IndexOf(KindNames, kind));
        return Setting.ParseList(fields.Skip(1), $"Fault '{fault.Name}'").Aggregate(fault, (soFar, option) => soFar.With(option));
    }

    private static long? WholeNumber(string? text) => long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out long number) ? number : null;

    private static long CountOf(Setting option) => WholeNumber(option.Value) ?? throw option.Refusal($"Give a whole number, as in {option.Name}=4");

    private DiskFault With(Setting option) => option.Name switch
    {
        "sectors" => option.Value?.Split('-').Select(WholeNumber).ToArray() switch
        {
            [{ } only] => this with { Sectors = (only, only) },
            [{ } first, { } last] => this with { Sectors = (first, last) },
            _ => throw option.Refusal("Give the first and the last sector, as in sectors=2048-4095"),
        },
        "after" => this with { After = CountOf(option) },
        "count" => this with { Count = CountOf(option) },
        "chance" => double.TryParse(option.Value, NumberStyles.AllowDecimalPoint | NumberStyles.AllowExponent, CultureInfo.InvariantCulture, out double chance)
            ? this with { Chance = chance }
            : throw option.Refusal("Give a number from 0 to 1, as in chance=0.05"),
        "seed" => this with { Seed = option.Number() },
        "time" => this with { Time = Durations.Parse(option.Value ?? "", option.Owner) },
        _ => throw option.Refusal("The options are sectors, after, count, chance, seed and time"),
    };
}
