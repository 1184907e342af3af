namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>
/// The model of docs/power-cuts.md, word for word and with no thought of speed. It shares nothing with the builder.
/// A block holds one repeated byte, and at every moment it notes which bytes each block could hold.
/// </summary>
internal sealed class ReferenceDisk(byte[] image)
{
    private readonly List<Change> _changes = [];
    private readonly List<(int Printed, byte[][] Choices)> _moments = [];
    private int _now;
    private int _printed;

    /// <summary>False once a request has failed or two changes of a block were in flight together. The builder then tries only some of what could be.</summary>
    public bool IsPlain { get; private set; } = true;

    /// <summary>Returns what completes it.</summary>
    public Action<bool> IssueChange(int first, int count, byte value)
    {
        var change = new Change(first, count, value, ++_now);
        IsPlain &= !_changes.Any(other => other.Completed is null && other.First < first + count && first < other.First + other.Count);
        _changes.Add(change);
        Note();
        return succeeds =>
        {
            IsPlain &= succeeds;
            change.Completed = succeeds ? ++_now : null;
        };
    }

    public Action<bool> IssueFlush()
    {
        Change[] covered = [.. _changes.Where(change => change.Completed is not null)];
        return succeeds =>
        {
            Array.ForEach(covered, change => change.IsDurable |= succeeds);
            Note();
        };
    }

    public void Print()
    {
        _printed++;
        Note();
    }

    public void BeginWorkload()
    {
        _changes.ForEach(change => change.IsDurable = change.Completed is not null);
        _moments.Clear();
        Note();
    }

    public bool Allows(int printed, byte[] blocks) =>
        _moments.Any(moment => moment.Printed == printed && blocks.Zip(moment.Choices).All(block => block.Second.Contains(block.First)));

    public bool AllowsNow(byte[] blocks) => blocks.Index().All(block => ChoicesOf(block.Index).Contains(block.Item));

    public IEnumerable<string> Every() => _moments.SelectMany(moment => moment.Choices.Aggregate(
        (IEnumerable<string>)[$"{moment.Printed}:"], (starts, choices) => starts.SelectMany(start => choices.Select(choice => $"{start}{choice:X2}")))).Distinct();

    private void Note() => _moments.Add((_printed, [.. image.Select((_, block) => ChoicesOf(block))]));

    /// <summary>A block can hold any version that no durable change has come after.</summary>
    private byte[] ChoicesOf(int block)
    {
        Change[] changes = [.. _changes.Where(change => change.First <= block && block < change.First + change.Count)];
        IEnumerable<byte> versions = changes.Where(change => !changes.Any(later => later.IsDurable && change.Completed < later.Issued)).Select(change => change.Value);
        return [.. (changes.Any(change => change.IsDurable) ? versions : versions.Append(image[block])).Distinct()];
    }

    private sealed record Change(int First, int Count, byte Value, int Issued)
    {
        public int? Completed { get; set; }

        public bool IsDurable { get; set; }
    }
}
