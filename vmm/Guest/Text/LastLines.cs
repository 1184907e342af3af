using System.Text;

namespace MiniVmm.Text;

/// <summary>Keeps the end of a console's or a child's output, to show what it said before it died.</summary>
internal sealed class LastLines(int shownLines = LastLines.Screenful)
{
    private const int KeptBytes = 16 * 1024;
    private const int Screenful = 60;

    // A backtrace of any length follows each of these, and must not push it out of view.
    private static readonly string[] Causes = ["Kernel panic", "Oops:", "BUG:", "kernel BUG"];

    private readonly byte[] _ring = new byte[KeptBytes];
    private long _written;

    public static async Task<string> ReadAsync(Stream output, int shownLines = Screenful)
    {
        var tail = new LastLines(shownLines);
        byte[] chunk = new byte[4096];
        for (int count; (count = await output.ReadAsync(chunk).ConfigureAwait(false)) > 0;)
        {
            tail.Append(chunk.AsSpan(0, count));
        }

        return tail.ToString();
    }

    public void Append(ReadOnlySpan<byte> output)
    {
        lock (_ring)
        {
            foreach (byte value in output)
            {
                _ring[_written++ % KeptBytes] = value;
            }
        }
    }

    /// <summary>The last lines, and any earlier ones that name a crash, indented and safe to print. Empty when nothing was said.</summary>
    public override string ToString()
    {
        byte[] kept;
        lock (_ring)
        {
            int oldest = (int)(_written % KeptBytes);
            kept = _written < KeptBytes ? _ring[..oldest] : [.. _ring[oldest..], .. _ring[..oldest]];
        }

        string[] lines = Encoding.UTF8.GetString(kept).Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries);
        string[] causes = [.. lines.SkipLast(shownLines).Where(NamesCrash)];
        IEnumerable<string> shown = causes.Length == 0 ? lines.TakeLast(shownLines) : [.. causes, "...", .. lines.TakeLast(shownLines)];
        return PrintableText.Of(string.Join('\n', shown.Select(line => $"  | {line}")));
    }

    private static bool NamesCrash(string line) => Causes.Any(cause => line.Contains(cause, StringComparison.Ordinal));
}
