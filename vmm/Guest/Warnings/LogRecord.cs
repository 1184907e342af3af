using System.Globalization;
using System.Text;
using MiniVmm.Text;

namespace MiniVmm.Warnings;

/// <summary>One record of the kernel's log.</summary>
/// <param name="Level">From 0, an emergency, to 7, for debugging.</param>
/// <param name="Microseconds">The kernel's time of it.</param>
/// <param name="Text">Safe to print. It may have several lines.</param>
internal readonly record struct LogRecord(int Level, long Microseconds, string Text)
{
    public const int Error = 3;
    public const int Warning = 4;

    /// <summary>Reads a line of <c>/dev/kmsg</c>: <c>LEVEL,SEQUENCE,MICROSECONDS,FLAGS[,MORE];TEXT</c>.</summary>
    /// <exception cref="InvalidDataException">It has another form.</exception>
    public static LogRecord Parse(ReadOnlySpan<byte> line)
    {
        int semicolon = line.IndexOf((byte)';');
        return Encoding.ASCII.GetString(line[..Math.Max(semicolon, 0)]).Split(',') is [string level, _, string time, ..]
            && int.TryParse(level, NumberStyles.None, CultureInfo.InvariantCulture, out int number)
            && long.TryParse(time, NumberStyles.None, CultureInfo.InvariantCulture, out long microseconds)
            ? new LogRecord(number, microseconds, PrintableText.Of(Unescape(line[(semicolon + 1)..])).Trim('\n'))
            : throw new InvalidDataException("it sent a line that is no record of a kernel's log");
    }

    /// <summary>The kernel writes each byte that is not plain ASCII as <c>\xNN</c>.</summary>
    private static string Unescape(ReadOnlySpan<byte> text)
    {
        byte[] bytes = new byte[text.Length];
        int count = 0;
        while (!text.IsEmpty)
        {
            byte value = 0;
            bool escaped = text is [(byte)'\\', (byte)'x', _, _, ..] && byte.TryParse(text[2..4], NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out value);
            bytes[count++] = escaped ? value : text[0];
            text = text[(escaped ? 4 : 1)..];
        }

        return Encoding.UTF8.GetString(bytes, 0, count);
    }
}
