using System.Globalization;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;

namespace MiniVmm.Links;

/// <summary>A change to a link's faults. What it leaves null stays as it is.</summary>
internal sealed record LinkOrder
{
    public static readonly TimeSpan LongestDelay = TimeSpan.FromHours(1);

    /// <summary>Ends every fault, before the others here begin.</summary>
    public bool Heals { get; init; }

    /// <summary>The names of guests, in groups that cannot reach each other. It takes the place of an earlier partition.</summary>
    public IReadOnlyList<IReadOnlyList<string>>? Groups { get; init; }

    /// <summary>Whether a group may name a guest that has ended, since its owner can start it again.</summary>
    public bool MayNameEnded { get; init; }

    public TimeSpan? Delay { get; init; }

    public double? Loss { get; init; }

    public int Seed { get; init; }

    /// <summary>It is in force when this returns. One that is refused changes nothing.</summary>
    /// <exception cref="MiniVmmException">Some part of it makes no sense.</exception>
    public void Apply(LinkFolder link)
    {
        Check();
        using Descriptor locked = link.Lock();
        LinkFaults faults = link.Table.Faults;
        if (Heals)
        {
            faults = new LinkFaults { LossRound = faults.LossRound };
        }
        if (Groups is not null)
        {
            faults.Sides = SidesOf(Groups, link);
        }
        if (Delay is { } delay)
        {
            faults.Delay = delay.Ticks * TimeSpan.NanosecondsPerTick;
        }
        if (Loss is { } loss)
        {
            faults.Loss = loss;
            faults.Seed = Seed;
            faults.LossRound++;
        }
        link.Table.SetFaults(faults);
    }

    private void Check()
    {
        if (Delay < TimeSpan.Zero || Delay > LongestDelay)
        {
            throw new MiniVmmException($"A link cannot delay by {Delay}. Give a time from 0 to one hour.");
        }
        if (Loss is { } loss and not (>= 0 and <= 1))
        {
            throw new MiniVmmException(string.Create(CultureInfo.InvariantCulture, $"{loss} is no chance of loss. Give one from 0 to 1, as in 0.05."));
        }
        if (Groups is not null && (Groups.Count < 2 || Groups.Any(group => group.Count == 0)))
        {
            throw new MiniVmmException("A partition needs two groups or more, each with a guest in it, as in a,b:c.");
        }
    }

    private Sides SidesOf(IReadOnlyList<IReadOnlyList<string>> groups, LinkFolder link)
    {
        Sides sides = default;
        foreach ((int index, IReadOnlyList<string> group) in groups.Index())
        {
            foreach (string name in group)
            {
                byte seat = SeatOf(name, link);
                if (sides[seat] != 0)
                {
                    throw new MiniVmmException($"The partition names the guest '{name}' twice. Put each guest in one group.");
                }
                sides[seat] = (byte)(index + 1);
            }
        }
        return sides;
    }

    private byte SeatOf(string name, LinkFolder link)
    {
        if (link.Table.Find(name) is { } seat && IsThere(seat))
        {
            return seat;
        }
        IEnumerable<string> guests = LinkTable.Seats.Where(IsThere).Select(link.Table.NameOf).Order(StringComparer.Ordinal);
        throw new MiniVmmException($"The link '{link.Name}' has no guest named '{name}'. Use those that it has: {string.Join(", ", guests)}.");

        bool IsThere(byte place) => link.StateOf(place) is SeatState.Joined or SeatState.Cut || (MayNameEnded && link.Table.StateOf(place) != SeatState.Free);
    }
}
