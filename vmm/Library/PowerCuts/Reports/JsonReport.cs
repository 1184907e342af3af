using System.Text;
using System.Text.Json;
using MiniVmm.Devices.Host;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>The results for a program to read. Scripts depend on these fields.</summary>
internal sealed class JsonReport(Results results, Utf8JsonWriter json)
{
    private const int Version = 1;

    public static void Write(Results results, Stream destination)
    {
        using var json = new Utf8JsonWriter(destination, new JsonWriterOptions { Indented = true });
        new JsonReport(results, json).Write();
    }

    private static string Lower<T>(T name)
        where T : struct, Enum => name.ToString().ToLowerInvariant();

    /// <summary>A file's name need not be UTF-8, which JSON must be.</summary>
    private static string Valid(string text) => Encoding.UTF8.GetString(ByteText.Encode(text));

    private void Write()
    {
        json.WriteStartObject();
        json.WriteNumber("version", Version);
        json.WriteBoolean("passed", results.Outcomes.All(outcome => outcome.HasPassed));
        json.WriteNumber("seed", results.Options.Seed);
        WriteCounts(results.Outcomes, results.Tally);

        json.WriteStartArray("file_systems");
        foreach (Outcome outcome in results.Outcomes.Where(outcome => outcome.FileSystem is not null))
        {
            json.WriteStartObject();
            json.WriteString("name", outcome.FileSystem);
            json.WriteBoolean("passed", outcome.HasPassed);
            WriteCounts([outcome], outcome.Tally);
            json.WriteEndObject();
        }
        json.WriteEndArray();

        json.WriteStartArray("findings");
        foreach (Story story in results.Findings)
        {
            Write(story, results.Folder!.PathOf(story.Number));
        }
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private void WriteCounts(IReadOnlyList<Outcome> outcomes, Tally tally)
    {
        json.WriteString("ended_by", Lower(tally.End));

        json.WriteStartObject("record");
        json.WriteNumber("writes", outcomes.Sum(outcome => outcome.Counts.Writes));
        json.WriteNumber("flushes", outcomes.Sum(outcome => outcome.Counts.Flushes));
        json.WriteNumber("printed_bytes", outcomes.Sum(outcome => outcome.Counts.PrintedBytes));
        json.WriteNumber("cuts", tally.Moments);
        json.WriteEndObject();

        json.WriteStartObject("states");
        json.WriteNumber("tried", tally.Tried);
        json.WriteBoolean("tried_all", tally.TriedAll);
        json.WriteNumber("possible_log2", Math.Round(Math.Max(tally.PossibleLog2, 0), 2));
        json.WriteNumber("not_repeated", tally.NotRepeated);
        json.WriteString("digest", $"{tally.Digest:x16}");
        json.WriteEndObject();

        WriteCoverage("moments", tally.MomentsTried, tally.Moments);
        if (results.Options.FailEach is not null)
        {
            WriteCoverage("failures", tally.FailuresTried, tally.Failures);
        }
    }

    private void WriteCoverage(string name, int tried, int total)
    {
        json.WriteStartObject(name);
        json.WriteNumber("tried", tried);
        json.WriteNumber("total", total);
        json.WriteEndObject();
    }

    private void Write(Story story, string folder)
    {
        Finding finding = story.Finding;
        json.WriteStartObject();
        json.WriteString("verdict", Lower(finding.Result.Verdict));
        json.WritePropertyName("status");
        json.WriteRawValue(finding.Result.Status is { } status ? $"{status}" : "null");
        json.WriteString("check_output", Encoding.UTF8.GetString(finding.Result.Output));
        json.WriteString("file_system", story.FileSystem);
        if (story.Failure is { } failure)
        {
            json.WriteNumber("failed_request", failure.Number);
        }

        json.WriteStartArray("files");
        foreach (FileLoss file in story.Files)
        {
            Write(file);
        }
        json.WriteEndArray();

        json.WriteNumber("cut", finding.State.Cut.Position);
        json.WriteNumber("printed_bytes", story.Printed.Length);
        json.WriteNumber("lost_writes", story.LostWrites);
        json.WriteBoolean("smallest", finding.IsSmallest);
        json.WriteStartArray("losses");
        foreach (LostWrite loss in story.Losses)
        {
            Write(loss);
        }
        json.WriteEndArray();

        json.WriteString("image", Path.Join(folder, ResultFolder.ImageName));
        json.WriteString("printed", Path.Join(folder, ResultFolder.PrintedName));
        json.WriteString("shell", Path.Join(folder, ResultFolder.ShellName));
        json.WriteEndObject();
    }

    private void Write(FileLoss file)
    {
        json.WriteStartObject();
        json.WriteString("path", Valid(file.Path));
        json.WriteString("lost", Lower(file.Kind));
        json.WriteNumber("step", file.Steps[0].Number);
        if (file.Kind == LossKind.Bytes)
        {
            json.WriteNumber("offset", file.Offset);
            json.WriteNumber("bytes", file.Bytes);
        }
        if (file.Steps[0].Kind == CallKind.Rename)
        {
            json.WriteString("renamed_from", Valid(file.Steps[0].OldPath));
        }
        json.WriteString("description", Valid(file.Description));
        json.WriteEndObject();
    }

    private void Write(LostWrite loss)
    {
        json.WriteStartObject();
        json.WriteNumber("entry", loss.Entry);
        json.WriteString("kind", Timeline.Name(loss.Kind));
        json.WriteNumber("sector", loss.Sector);
        json.WriteNumber("sectors", loss.Sectors);
        json.WriteBoolean("torn", loss.IsTorn);
        json.WriteEndObject();
    }
}
