using System.Text;

namespace MiniVmm;

/// <summary>Keeps the end of a guest's console output, to show what the kernel said before it died.</summary>
internal sealed class ConsoleTail
{
    private const int KeptBytes = 16 * 1024;
    private const int ShownLines = 60;

    private readonly byte[] _ring = new byte[KeptBytes];
    private long _written;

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

    /// <summary>The last lines, indented and safe to print. Empty when the guest said nothing.</summary>
    public override string ToString()
    {
        byte[] kept;
        lock (_ring)
        {
            int oldest = (int)(_written % KeptBytes);
            kept = _written < KeptBytes ? _ring[..oldest] : [.. _ring[oldest..], .. _ring[..oldest]];
        }

        string[] lines = Encoding.UTF8.GetString(kept).Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries);
        return PrintableText.Of(string.Join('\n', lines.TakeLast(ShownLines).Select(line => $"  | {line}")));
    }
}
