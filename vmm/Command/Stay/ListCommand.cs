using System.CommandLine;
using System.Globalization;
using System.Net;
using System.Text;
using System.Text.Json;
using MiniVmm.Cli.Streams;
using MiniVmm.Staying;
using MiniVmm.Text;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm list</c>. It reads only the records, so no guest can hold it up.</summary>
internal static class ListCommand
{
    private static readonly Option<bool> Json = new("--json") { Description = "Print an array of objects" };

    public static Command Create()
    {
        var command = new Command("list", "Show your guests") { Json };
        command.SetAction(parsed =>
        {
            ListedGuest[] guests = [.. GuestFolder.Open().List().Select(Describe)];
            string text = parsed.GetValue(Json) ? $"{JsonSerializer.Serialize(guests, StayJson.Default.ListedGuestArray)}\n" : TableOf(guests);
            ProcessStream.Output.Write(Encoding.UTF8.GetBytes(text));
            return ExitStatus.Success;
        });
        return command;
    }

    private static ListedGuest Describe(GuestRecord record)
    {
        bool lives = record.Status is null;
        return new ListedGuest(record.Name, record.State, lives ? record.Pid : null, record.Since, lives ? record.Ports : [], record.Status);
    }

    private static string TableOf(ListedGuest[] guests)
    {
        string[] headings = ["NAME", "STATE", "PID", "SINCE", "PORTS"];
        return new Table(headings, [.. guests.Select(RowOf)], LabelColumns: headings.Length).ToText();
    }

    private static string[] RowOf(ListedGuest guest) =>
    [
        guest.Name,
        guest.State,
        $"{guest.Pid}",
        guest.Since.ToLocalTime().ToString("yyyy-MM-dd HH:mm:ss", CultureInfo.InvariantCulture),
        string.Join(' ', guest.Ports.Select(port => $"{new IPEndPoint(IPAddress.Parse(port.HostAddress), port.HostPort)}->{port.GuestPort}/{port.Protocol}")),
    ];
}
