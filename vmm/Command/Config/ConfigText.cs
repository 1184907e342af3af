using System.Text;
using System.Text.Json;

namespace MiniVmm.Cli.Config;

/// <summary>Reads JSON as people save it: with a byte-order mark, in UTF-16 or UTF-32, with comments or trailing commas.</summary>
internal static class ConfigText
{
    public const int MaxBytes = 1 << 20;
    public const int MaxDepth = 16;

    private static readonly JsonDocumentOptions Lenient = new()
    {
        AllowTrailingCommas = true,
        CommentHandling = JsonCommentHandling.Skip,
        MaxDepth = MaxDepth,
    };

    public static JsonDocument Parse(ReadOnlySpan<byte> bytes)
    {
        if (bytes.Length > MaxBytes)
        {
            throw new MiniVmmException($"it is larger than the limit of {MaxBytes >> 20} MiB. Name a Firecracker JSON file.");
        }

        // Editors and DOS tools leave these at the ends.
        string text = Decode(bytes).TrimStart('\ufeff').TrimEnd('\0', '\x1a');
        if (string.IsNullOrWhiteSpace(text))
        {
            throw new MiniVmmException("it is empty. Write a JSON object with \"boot-source\", \"drives\" or \"machine-config\" in it.");
        }

        try
        {
            return JsonDocument.Parse(text, Lenient);
        }
        catch (JsonException error)
        {
            // The parser's own position counts from 0, and its advice is for programmers.
            string cause = error.Message.Split(" LineNumber:")[0].Split(" Expected depth")[0];
            throw new MiniVmmException($"line {error.LineNumber + 1}, column {error.BytePositionInLine + 1} cannot be read as JSON: {cause} Correct the file there.");
        }
    }

    private static string Decode(ReadOnlySpan<byte> bytes)
    {
        // JSON starts with an ASCII letter, so where there is no mark the zeros tell the encoding.
        Encoding encoding = bytes switch
        {
            [0xff, 0xfe, 0, 0, ..] or [not 0, 0, 0, 0, ..] => new UTF32Encoding(bigEndian: false, byteOrderMark: false, throwOnInvalidCharacters: true),
            [0, 0, 0xfe, 0xff, ..] or [0, 0, 0, not 0, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: false, throwOnInvalidCharacters: true),
            [0xff, 0xfe, ..] or [not 0, 0, ..] => new UnicodeEncoding(bigEndian: false, byteOrderMark: false, throwOnInvalidBytes: true),
            [0xfe, 0xff, ..] or [0, not 0, ..] => new UnicodeEncoding(bigEndian: true, byteOrderMark: false, throwOnInvalidBytes: true),
            _ => new UTF8Encoding(encoderShouldEmitUTF8Identifier: false, throwOnInvalidBytes: true),
        };

        try
        {
            return encoding.GetString(bytes);
        }
        catch (DecoderFallbackException error)
        {
            int line = bytes[..Math.Clamp(error.Index, 0, bytes.Length)].Count((byte)'\n') + 1;
            throw new MiniVmmException($"line {line} is not {encoding.WebName.ToUpperInvariant()} text. Save the file as UTF-8.");
        }
    }
}
