using System.Text;
using System.Text.Json;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>The results for a program to read. Scripts depend on these fields.</summary>
internal static class JsonReport
{
    private const int Version = 1;
    private const int MaxLosses = 1000;

    public static void Write(Results results, Stream destination)
    {
        (History history, Tally tally) = (results.History, results.Tally);
        using var json = new Utf8JsonWriter(destination, new JsonWriterOptions { Indented = true });
        json.WriteStartObject();
        json.WriteNumber("version", Version);
        json.WriteBoolean("passed", results.Findings.Count == 0);
        json.WriteNumber("seed", results.Options.Seed);

        json.WriteStartObject("record");
        json.WriteNumber("writes", history.Workload.Count(entry => entry.ChangesDisk));
        json.WriteNumber("flushes", history.Workload.Count(entry => entry.Kind == EntryKind.Flush));
        json.WriteNumber("printed_bytes", history.Printed.BytesBefore(history.Record.Count));
        json.WriteNumber("cuts", tally.Cuts);
        json.WriteEndObject();

        json.WriteStartObject("states");
        json.WriteNumber("tried", tally.Tried);
        json.WriteBoolean("tried_all", tally.TriedAll);
        json.WriteNumber("possible_log2", Math.Round(tally.PossibleLog2, 2));
        json.WriteNumber("not_repeated", tally.NotRepeated);
        json.WriteString("digest", $"{tally.Digest:x16}");
        json.WriteEndObject();

        json.WriteStartArray("findings");
        foreach ((int index, Finding finding) in results.Findings.Index())
        {
            Write(json, results, finding, results.Folder!.PathOf(index + 1));
        }
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private static void Write(Utf8JsonWriter json, Results results, Finding finding, string folder)
    {
        json.WriteStartObject();
        json.WriteString("verdict", $"{finding.Result.Verdict}".ToLowerInvariant());
        json.WritePropertyName("status");
        json.WriteRawValue(finding.Result.Status is { } status ? $"{status}" : "null");
        json.WriteString("check_output", Encoding.UTF8.GetString(finding.Result.Output));
        json.WriteNumber("cut", finding.State.Cut.Position);
        json.WriteNumber("printed_bytes", results.History.Printed.BytesBefore(finding.State.Cut.Position));
        json.WriteNumber("lost_writes", results.LostWrites(finding));
        json.WriteBoolean("smallest", finding.IsSmallest);
        json.WriteStartArray("losses");
        foreach (Loss loss in finding.State.EachLoss(results.History.Record).Take(MaxLosses))
        {
            json.WriteStartObject();
            json.WriteNumber("entry", loss.First);
            json.WriteString("kind", Results.Name(results.History.Record[loss.First].Kind));
            json.WriteNumber("sector", results.Reach(loss).First);
            json.WriteNumber("sectors", results.Reach(loss).Count);
            json.WriteBoolean("torn", loss.IsTorn);
            json.WriteEndObject();
        }
        json.WriteEndArray();
        json.WriteString("image", Path.Join(folder, ResultFolder.ImageName));
        json.WriteString("printed", Path.Join(folder, ResultFolder.PrintedName));
        json.WriteString("shell", Path.Join(folder, ResultFolder.ShellName));
        json.WriteEndObject();
    }
}
