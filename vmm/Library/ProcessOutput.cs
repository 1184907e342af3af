using System.Text;
using MiniVmm.Agent;

namespace MiniVmm;

/// <summary>One stream of a <see cref="GuestProcess"/> as text that grows. A server may log for ever, so only its end is kept.</summary>
/// <param name="copy">Also gets every byte.</param>
/// <param name="changed">Called after each write.</param>
internal sealed class ProcessOutput(Stream? copy, Action changed) : SequentialStream
{
    private const int KeptLetters = 8 << 20;

    private readonly Decoder _decoder = Encoding.UTF8.GetDecoder();
    private readonly StringBuilder _text = new();
    private long _dropped;

    public override bool CanWrite => true;

    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (copy is not null)
        {
            await copy.WriteAsync(buffer, cancellationToken);
            await copy.FlushAsync(cancellationToken);
        }

        char[] letters = new char[Encoding.UTF8.GetMaxCharCount(buffer.Length)];
        lock (_text)
        {
            _text.Append(letters, 0, _decoder.GetChars(buffer.Span, letters, flush: false));
            if (_text.Length > 2 * KeptLetters)
            {
                _dropped += _text.Length - KeptLetters;
                _text.Remove(0, _text.Length - KeptLetters);
            }
        }

        changed();
    }

    /// <summary>The whole lines from <paramref name="position"/> on, which moves past them.</summary>
    /// <param name="position">Counts from the start of the stream.</param>
    /// <param name="hasEnded">The last line is whole even with no line end.</param>
    public string[] TakeLines(ref long position, bool hasEnded)
    {
        string rest;
        lock (_text)
        {
            position = Math.Max(position, _dropped);
            int start = (int)(position - _dropped);
            rest = _text.ToString(start, _text.Length - start);
        }

        string whole = hasEnded ? rest : rest[..(rest.LastIndexOf('\n') + 1)];
        position += whole.Length;
        return whole == "" ? [] : (whole.EndsWith('\n') ? whole[..^1] : whole).Split('\n');
    }

    public override string ToString()
    {
        lock (_text)
        {
            return _text.ToString();
        }
    }
}
