using System.Text;
using MiniVmm.Text;

namespace MiniVmm.Agent;

/// <summary>Makes a guest's words safe to put in a message: short, and with no terminal controls.</summary>
internal static class GuestText
{
    private const int MaxLength = 1000;

    public static string OneLine(ReadOnlySpan<byte> text) => OneLine(Encoding.UTF8.GetString(text));

    public static string OneLine(string text) =>
        PrintableText.Of(text[..Math.Min(text.Length, MaxLength)].Trim().ReplaceLineEndings(" "));
}
