using System.Globalization;
using System.Text;

namespace MiniVmm.Text;

/// <summary>Makes text from a guest or a file safe to show, by spelling out what would steer a terminal.</summary>
internal static class PrintableText
{
    public static string Of(string text)
    {
        var shown = new StringBuilder(text.Length);
        foreach (char letter in text)
        {
            if (letter is '\n' or '\t' || !(char.IsControl(letter) || ReordersText(letter)))
            {
                shown.Append(letter);
            }
            else
            {
                shown.Append(CultureInfo.InvariantCulture, $"\\x{(int)letter:x2}");
            }
        }

        return shown.ToString();
    }

    private static bool ReordersText(char letter) => letter is (>= '\u202a' and <= '\u202e') or (>= '\u2066' and <= '\u2069');
}
