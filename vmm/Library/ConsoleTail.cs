using System.Text;

namespace MiniVmm;

/// <summary>Keeps the end of a guest's console output, to show what the kernel said before it died.</summary>
internal sealed class ConsoleTail
{
    private const int KeptBytes = 16 * 1024;
    private const int ShownLines = 60;

    private readonly byte[] ring = new byte[KeptBytes];
    private long written;

    public void Append(ReadOnlySpan<byte> output)
    {
        lock (ring)
        {
            foreach (byte value in output)
            {
                ring[written++ % KeptBytes] = value;
            }
        }
    }

    /// <summary>The last lines, indented and safe to print. Empty when the guest said nothing.</summary>
    public override string ToString()
    {
        byte[] kept;
        lock (ring)
        {
            int oldest = (int)(written % KeptBytes);
            kept = written < KeptBytes ? ring[..oldest] : [.. ring[oldest..], .. ring[..oldest]];
        }

        string[] lines = Encoding.UTF8.GetString(kept).Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries);
        return PrintableText.Of(string.Join('\n', lines.TakeLast(ShownLines).Select(line => $"  | {line}")));
    }
}
