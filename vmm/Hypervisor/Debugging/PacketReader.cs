using System.Globalization;
using System.Text;

namespace MiniVmm.Debugging;

internal enum Arrival
{
    Nothing,
    Packet,
    Damaged,
    Interrupt,
    Repeat,
}

/// <summary>Finds the packets of gdb's remote protocol, <c>$TEXT#SUM</c>, in a stream of bytes.</summary>
internal sealed class PacketReader
{
    public const int LongestPacket = 0x4000;
    private const char InterruptKey = '\x03';

    private readonly StringBuilder _text = new(), _sum = new();
    private Place _place;

    private enum Place
    {
        Between,
        Text,
        Sum,
    }

    /// <summary>That of the last packet, one character for each byte.</summary>
    public string Text => _text.ToString();

    /// <summary>The text must hold none of <c>$#}*</c>.</summary>
    public static string Frame(string text) => $"${text}#{SumOf(text)}";

    public Arrival Take(byte value)
    {
        switch (_place, (char)value)
        {
            case (_, '$'):
                _text.Clear();
                _sum.Clear();
                _place = Place.Text;
                return Arrival.Nothing;
            case (Place.Between, char other):
                return other == InterruptKey ? Arrival.Interrupt : other == '-' ? Arrival.Repeat : Arrival.Nothing;
            case (Place.Text, '#'):
                _place = Place.Sum;
                return Arrival.Nothing;
            case (Place.Text, char next):
                _text.Append(next, repeatCount: _text.Length > LongestPacket ? 0 : 1);
                return Arrival.Nothing;
            default:
                if (_sum.Append((char)value).Length < 2)
                {
                    return Arrival.Nothing;
                }

                _place = Place.Between;
                return _text.Length <= LongestPacket && SumOf(Text).Equals(_sum.ToString(), StringComparison.OrdinalIgnoreCase) ? Arrival.Packet : Arrival.Damaged;
        }
    }

    private static string SumOf(string text) => ((byte)text.Sum(character => character)).ToString("x2", CultureInfo.InvariantCulture);
}
