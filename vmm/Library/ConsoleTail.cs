using System.Text;

namespace MiniVmm;

/// <summary>Keeps the end of a console's output, to show what the kernel said before it died.</summary>
internal sealed class ConsoleTail
{
    private const int KeptBytes = 16 * 1024;
    private const int ShownLines = 60;

    // A backtrace of any length follows each of these, and must not push it out of view.
    private static readonly string[] Causes = ["Kernel panic", "Oops:", "BUG:", "kernel BUG"];

    private readonly byte[] _ring = new byte[KeptBytes];
    private long _written;

    public static async Task<string> ReadAsync(Stream console)
    {
        var tail = new ConsoleTail();
        byte[] chunk = new byte[4096];
        for (int count; (count = await console.ReadAsync(chunk).ConfigureAwait(false)) > 0;)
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
        string[] causes = [.. lines.SkipLast(ShownLines).Where(NamesCrash)];
        IEnumerable<string> shown = causes.Length == 0 ? lines.TakeLast(ShownLines) : [.. causes, "...", .. lines.TakeLast(ShownLines)];
        return PrintableText.Of(string.Join('\n', shown.Select(line => $"  | {line}")));
    }

    private static bool NamesCrash(string line) => Causes.Any(cause => line.Contains(cause, StringComparison.Ordinal));
}
