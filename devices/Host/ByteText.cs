using System.Buffers;
using System.Text;

namespace MiniVmm.Devices.Host;

/// <summary>
/// Carries what Linux takes as bytes, such as a file's name, in a string and back with nothing lost.
/// A byte that is not part of valid UTF-8 becomes the unpaired surrogate U+DC00 plus its value, as in Python.
/// </summary>
internal static class ByteText
{
    private const int Escape = 0xdc00;

    public static string Decode(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder(bytes.Length);
        while (!bytes.IsEmpty)
        {
            bool valid = Rune.DecodeFromUtf8(bytes, out Rune letter, out int length) == OperationStatus.Done;
            _ = valid ? text.Append(letter.ToString()) : text.Append((char)(Escape + bytes[0]));
            bytes = bytes[(valid ? length : 1)..];
        }

        return text.ToString();
    }

    public static byte[] Encode(string text)
    {
        byte[] bytes = new byte[Encoding.UTF8.GetByteCount(text)];
        int count = 0;
        for (ReadOnlySpan<char> rest = text; !rest.IsEmpty;)
        {
            if (Rune.DecodeFromUtf16(rest, out Rune letter, out int length) != OperationStatus.Done && rest[0] - Escape is >= 0x80 and <= 0xff)
            {
                bytes[count++] = (byte)rest[0];
            }
            else
            {
                count += letter.EncodeToUtf8(bytes.AsSpan(count));
            }

            rest = rest[length..];
        }

        return bytes[..count];
    }
}
