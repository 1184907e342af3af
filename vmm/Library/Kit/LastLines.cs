using MiniVmm.Agent;

namespace MiniVmm.Kit;

/// <summary>Drains a child's output, and keeps only the end of it.</summary>
internal static class LastLines
{
    private const int KeptCharacters = 16 * 1024;

    public static async Task<string> ReadAsync(TextReader output, int count)
    {
        char[] buffer = new char[2 * KeptCharacters];
        int length = 0;
        for (int read; (read = await output.ReadAsync(buffer.AsMemory(length)).ConfigureAwait(false)) > 0;)
        {
            length += read;
            if (length == buffer.Length)
            {
                buffer.AsSpan(KeptCharacters).CopyTo(buffer);
                length = KeptCharacters;
            }
        }

        IEnumerable<string> lines = new string(buffer, 0, length).Split('\n').Select(GuestText.OneLine).Where(line => line.Length > 0);
        return string.Join('\n', lines.TakeLast(count).Select(line => "  " + line));
    }
}
