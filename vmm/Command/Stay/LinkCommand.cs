using System.CommandLine;
using System.Globalization;
using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;
using MiniVmm.Links;
using MiniVmm.Text;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm link</c>: changes a link's faults, or with no option shows its guests and faults.</summary>
internal static class LinkCommand
{
    private static readonly Argument<string> Lan = new("LAN") { Description = "The link, as its guests named it with --link" };
    private static readonly TextOption Partition = new("--partition", "A,B:C", "Groups of guests, parted by colons, that cannot reach each other");
    private static readonly TextOption Delay = new("--delay", "TIME", "Hold each frame back for this long, as in 50ms");
    private static readonly TextOption Loss = new("--loss", "P", "Lose each frame with this chance, as in 0.05 or 5%");
    private static readonly TextOption Seed = new("--seed", "N", "Decides which frames --loss loses [default: 0]");
    private static readonly Option<bool> Heal = new("--heal") { Description = "End the partition, the delay and the loss" };

    public static Command Create()
    {
        var command = new Command("link", "Part, slow or heal a private network of guests, or show it") { Lan, Partition, Delay, Loss, Seed, Heal };
        command.SetAction(parsed =>
        {
            string name = parsed.GetRequiredValue(Lan);
            if (name.StartsWith('-'))
            {
                throw Misuse.Unknown(name, command);
            }

            LinkOrder order = OrderOf(parsed);
            using var link = LinkFolder.Open(name, creates: false);
            if (order == new LinkOrder())
            {
                ProcessStream.Output.Write(Encoding.UTF8.GetBytes(Describe(link)));
            }
            else
            {
                order.Apply(link);
            }

            return ExitStatus.Success;
        });
        return command;
    }

    private static LinkOrder OrderOf(ParseResult parsed)
    {
        if (Seed.Text(parsed) is not null && Loss.Text(parsed) is null)
        {
            throw new MiniVmmException($"{Seed.Name} has nothing to decide without {Loss.Name}. Add that, or leave it out.");
        }

        return new LinkOrder
        {
            Heals = parsed.GetValue(Heal),
            Groups = Partition.Text(parsed)?.Split(':').Select(group => group.Split(',', StringSplitOptions.RemoveEmptyEntries)).ToArray(),
            Delay = Delay.Text(parsed) is { } delay ? ParseDelay(delay) : null,
            Loss = Loss.Text(parsed) is { } loss ? ParseChance(loss) : null,
            Seed = Seed.Number(parsed) ?? 0,
        };
    }

    private static TimeSpan ParseDelay(string text) => text is "0" or "0s" or "0ms" ? TimeSpan.Zero : Durations.Parse(text, Delay.Name);

    private static double ParseChance(string text)
    {
        bool isPercent = text.EndsWith('%');
        bool isNumber = double.TryParse(isPercent ? text[..^1] : text, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double number);
        double chance = isPercent ? number / 100 : number;
        return isNumber && chance is >= 0 and <= 1
            ? chance
            : throw new MiniVmmException($"{Loss.Name}: '{text}' is not a chance. Give one from 0 to 1, as in 0.05, or as in 5%.");
    }

    private static string Describe(LinkFolder link)
    {
        LinkFaults faults = link.Table.Faults;
        string[] headings = ["NAME", "ADDRESS", "GROUP"];
        IEnumerable<string[]> rows = LinkTable.Seats
            .Where(seat => link.StateOf(seat) is SeatState.Joined or SeatState.Cut)
            .OrderBy(link.Table.NameOf, StringComparer.Ordinal)
            .Select(seat => (string[])[link.Table.NameOf(seat), $"{link.AddressOf(seat)}", faults.Sides[seat] == 0 ? "-" : $"{faults.Sides[seat]}"]);
        string impairment = string.Create(
            CultureInfo.InvariantCulture, $"delay {(double)faults.Delay / Clock.Millisecond} ms, loss {faults.Loss}, seed {faults.Seed}\n");
        return new Table(headings, [.. rows], LabelColumns: headings.Length).ToText() + impairment;
    }
}
