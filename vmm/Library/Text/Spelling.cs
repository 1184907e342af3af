namespace MiniVmm.Text;

/// <summary>Finds what a misspelt name was meant to be.</summary>
internal static class Spelling
{
    private const int MostMistakes = 2;

    public static string? Nearest(string typed, IEnumerable<string> names) => names
        .Where(name => Math.Abs(name.Length - typed.Length) <= MostMistakes)
        .Select(name => (Name: name, Mistakes: EditDistance(typed.ToLowerInvariant(), name)))
        .Where(match => match.Mistakes <= Math.Min(MostMistakes, match.Name.Length / 3))
        .OrderBy(match => match.Mistakes)
        .Select(match => match.Name)
        .FirstOrDefault();

    private static int EditDistance(string from, string to)
    {
        int[] previous = [.. Enumerable.Range(0, to.Length + 1)];
        foreach (char letter in from)
        {
            int[] row = new int[previous.Length];
            row[0] = previous[0] + 1;
            for (int i = 1; i < row.Length; i++)
            {
                int replaced = previous[i - 1] + (letter == to[i - 1] ? 0 : 1);
                row[i] = Math.Min(replaced, Math.Min(previous[i], row[i - 1]) + 1);
            }

            previous = row;
        }

        return previous[^1];
    }
}
