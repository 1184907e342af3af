using System.Globalization;
using System.Text;
using System.Xml;
using MiniVmm.Text;

namespace MiniVmm.Cli.Matrix;

/// <summary>Writes a matrix's results as one suite, with a test case for each kernel.</summary>
internal static class JUnitReport
{
    /// <summary>Spelt out, it grows fourfold at most, and stays under the 10 MB of text at which libxml2 gives up.</summary>
    public const int KeptBytes = 1024 * 1024;

    private const string Suite = "minivmm matrix";

    public static void Write(Stream file, string command, DateTime start, TimeSpan time, IReadOnlyList<KernelResult> results)
    {
        using var xml = XmlWriter.Create(file, new XmlWriterSettings { Indent = true, Encoding = new UTF8Encoding(encoderShouldEmitUTF8Identifier: false) });
        (string, string) Count(string name, string element) => (name, $"{results.Count(result => ElementFor(result.Verdict) == element)}");
        (string, string)[] totals = [("name", Suite), ("tests", $"{results.Count}"), Count("failures", "failure"), Count("errors", "error"), ("time", Seconds(time))];

        Start(xml, "testsuites", totals);
        Start(xml, "testsuite", [.. totals, Count("skipped", "skipped"), ("timestamp", start.ToString("s", CultureInfo.InvariantCulture))]);
        Start(xml, "properties");
        WriteProperty(xml, "command", command);
        foreach (KernelResult result in results.Where(result => result.Release is not null))
        {
            WriteProperty(xml, $"{result.Name}.release", result.Release!);
        }

        xml.WriteEndElement();
        foreach (KernelResult result in results)
        {
            WriteCase(xml, result);
        }

        xml.WriteEndDocument();
    }

    private static void WriteCase(XmlWriter xml, KernelResult result)
    {
        const int ShownBytes = 16 * 1024;
        Start(xml, "testcase", ("name", result.Name), ("classname", "minivmm.matrix"), ("time", Seconds(result.Time)));
        if (ElementFor(result.Verdict) is { } element)
        {
            Start(xml, element, result.Verdict == Verdict.Stopped ? [("message", result.Reason)] : [("message", result.Reason), ("type", result.VerdictName)]);

            // Many viewers show only this of a test.
            xml.WriteString(Legal(result.Error.Tail(ShownBytes)));
            xml.WriteEndElement();
        }

        xml.WriteElementString("system-out", Legal(result.Output.Tail(KeptBytes)));
        xml.WriteElementString("system-err", Legal(result.Error.Tail(KeptBytes)));
        xml.WriteEndElement();
    }

    private static void WriteProperty(XmlWriter xml, string name, string value)
    {
        Start(xml, "property", ("name", name), ("value", value));
        xml.WriteEndElement();
    }

    private static void Start(XmlWriter xml, string element, params (string Name, string Value)[] attributes)
    {
        xml.WriteStartElement(element);
        foreach ((string name, string value) in attributes)
        {
            xml.WriteAttributeString(name, Legal(value));
        }
    }

    private static string? ElementFor(Verdict verdict) => verdict switch
    {
        Verdict.Passed => null,
        Verdict.Error => "error",
        Verdict.Stopped => "skipped",
        _ => "failure",
    };

    private static string Seconds(TimeSpan time) => time.TotalSeconds.ToString("F3", CultureInfo.InvariantCulture);

    /// <summary>XML 1.0 has no way at all to write most control characters, half a surrogate pair, U+FFFE or U+FFFF.</summary>
    private static string Legal(string text) =>
        Encoding.UTF8.GetString(Encoding.UTF8.GetBytes(PrintableText.Of(text.Replace("\r\n", "\n", StringComparison.Ordinal)))).Replace('\ufffe', '\ufffd').Replace('\uffff', '\ufffd');
}
