using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Files;

/// <summary>
/// Says what a state's files lack. A loss is named only if the survey saw it, and of its cause only what the steps show:
/// which sync came next, if any, and how that ended.
/// </summary>
internal sealed class Diagnosis(CallLog calls, Cut cut, ExpectedFiles expected, IReadOnlyDictionary<Question, Answer> answers)
{
    private const int MaxLosses = 100;

    private readonly Step[] _syncs = [.. calls.Steps.Where(step => step.Kind is CallKind.SyncFile or CallKind.SyncAll)];
    private readonly bool _seesEverySync = !calls.Steps.Any(step => step.Kind == CallKind.Unseen);
    private readonly int _lastPrint = calls.Steps.LastOrDefault(step => step.IsPrint && step.HadReturnedBy(cut))?.Number ?? 0;

    /// <summary>Whether the steps account for all that this state holds. A task that outlives them may have changed any file.</summary>
    public static bool CanExplain(History history, CutState state)
    {
        int known = history.Calls.KnownUntil;
        bool IsKept(int index) => state.Cut.Includes(history.Record[index])
            && !Array.Exists(state.Losses, loss => !loss.IsTorn && loss.First <= index && index <= loss.Last);
        return known >= 0 && (known >= state.Cut.End || !Enumerable.Range(known, state.Cut.End - known).Any(IsKept));
    }

    /// <summary>Those that a print had followed come first, since the check may have been told of them.</summary>
    public FileLoss[] Losses() =>
    [
        .. expected.Names
            .OrderByDescending(name => expected.LastTouched(name.Value))
            .SelectMany(name => LossesOf(name.Key, name.Value))
            .Take(MaxLosses)
            .OrderBy(loss => loss.Steps[0].Number > _lastPrint)
            .ThenBy(loss => loss.Rank),
    ];

    private static string Counted(long bytes) => bytes == 1 ? "1 byte" : $"{bytes:N0} bytes";

    private static string At(Step[] steps) =>
        steps.Length == 1 ? $"at step {steps[0].Number}" : $"between steps {steps[0].Number} and {steps[^1].Number}";

    private IEnumerable<FileLoss> LossesOf(string path, Name name)
    {
        if (!answers.TryGetValue(new Question(path), out Answer found) || LiesInLostFolder(path))
        {
            return [];
        }
        if (found.File == name.File)
        {
            return name.File == 0 ? [] : LostContent(path, name, found.Size);
        }
        return name.GivenBy is { } step ? [LostName(path, step, found)] : [];
    }

    private bool LiesInLostFolder(string path)
    {
        for (string folder = ExpectedFiles.FolderOf(path); folder is not ""; folder = ExpectedFiles.FolderOf(folder))
        {
            if (expected.Names.TryGetValue(folder, out Name? name) && answers.GetValueOrDefault(new Question(folder)).File != name.File)
            {
                return true;
            }
        }
        return false;
    }

    private FileLoss LostName(string path, Step step, Answer found)
    {
        string state = step.Kind == CallKind.Remove ? "is back" : found.File == 0 ? "is missing" : "is still the earlier file";
        string deed = step.Kind switch
        {
            CallKind.Rename => $"{step.OldPath} was renamed to it",
            CallKind.Remove => "It was removed",
            CallKind.Link => $"It was made by {step.Name}",
            _ => "It was created",
        };

        // A folder that has moved since was synced under either path.
        string[] folders = [ExpectedFiles.FolderOf(step.Path), ExpectedFiles.FolderOf(path)];
        Step? sync = NextSync(step, sync => folders.Contains(sync.Path));
        string text = $"{path} {state}. {deed} at step {step.Number}{Fate(sync, "its folder was")}.";

        Step[] unsynced = [.. expected.LiveWrites(step.Call.File).Where(write => SyncOf(write) is not { HasFailed: false } done || !done.HadReturnedBy(cut))];
        if (unsynced.GroupBy(SyncOf).FirstOrDefault() is { } first)
        {
            text += $" It was given {Counted(first.Sum(write => write.Call.Length))} {At([.. first])}{Fate(first.Key, "that data was")}.";
        }

        return step.Kind == CallKind.Remove
            ? new FileLoss(path, LossKind.Removal, text, [step], Rank: 4)
            : new FileLoss(path, LossKind.Name, text, [step, .. unsynced], Rank: step.Kind == CallKind.Rename ? 1 : 2);
    }

    private IEnumerable<FileLoss> LostContent(string path, Name name, long size)
    {
        Step? truncation = expected.LastTruncation(name.File);
        if (truncation is not null && expected.IsLastChange(truncation) && size != truncation.Call.Length)
        {
            string text = $"{path} has {Counted(size)}. It was truncated to {truncation.Call.Length:N0} at step {truncation.Number}"
                + $"{Fate(SyncOf(truncation), "that was")}.";
            yield return new FileLoss(path, LossKind.Truncation, text, [truncation], Rank: 3);
        }

        bool Differs(Step write) => _seesEverySync && answers.TryGetValue(new Question(path, write), out Answer read) && read.Hash != write.Call.Hash;
        foreach (IGrouping<Step?, Step> lost in expected.LiveWrites(name.File).Where(write => write.End > size || Differs(write)).GroupBy(SyncOf))
        {
            yield return LostBytes(path, name, size, [.. lost], truncation);
        }
    }

    /// <summary>The same sync, or none, came next after each of the <paramref name="writes"/>.</summary>
    private FileLoss LostBytes(string path, Name name, long size, Step[] writes, Step? truncation)
    {
        long StartOfLoss(Step write) => write.End > size ? Math.Max(write.Call.Offset, size) : write.Call.Offset;
        long bytes = writes.Sum(write => write.End - StartOfLoss(write));
        long offset = writes.Min(StartOfLoss);
        string state = size == 0 ? $"is empty, and lacks {Counted(bytes)}"
            : offset >= size ? $"ends after {Counted(size)}, and lacks {Counted(bytes)}"
            : $"does not hold what was written to {Counted(bytes)}, from offset {offset:N0} on";
        string text = $"{path} {state}. The data was written {At(writes)}{Fate(SyncOf(writes[0]), "it was")}.";

        Step? exposure = null;
        if (name.GivenBy is { Kind: CallKind.Rename } rename && rename.Number > writes[0].Number)
        {
            exposure = rename;
            text += $" The file had been renamed from {rename.OldPath} at step {rename.Number}, and that lasted.";
        }
        else if (truncation is { Call.Length: 0 } && size == 0)
        {
            exposure = truncation;
            text += $" The file had been truncated at step {truncation.Number}.";
        }

        return new FileLoss(path, LossKind.Bytes, text, writes, Rank: exposure?.Kind == CallKind.Rename ? 0 : 3) { Offset = offset, Bytes = bytes };
    }

    private Step? SyncOf(Step change) => change.Kind == CallKind.SyncedWrite ? change : NextSync(change, sync => sync.Call.File == change.Call.File);

    private Step? NextSync(Step step, Func<Step, bool> isOfFile) =>
        Array.Find(_syncs, sync => sync.Number > step.Number && (sync.Kind == CallKind.SyncAll || isOfFile(sync)));

    /// <summary>The end of a sentence. <paramref name="subject"/> is as in "its folder was".</summary>
    private string Fate(Step? sync, string subject) => sync switch
    {
        _ when !_seesEverySync => "",
        null when calls.IsWhole => $", and {subject} never synced afterwards",
        null => $", and {subject} not synced before the cut",
        _ when sync.WasRunningAt(cut) => $", and {subject} still being synced, by the {sync.Name} at step {sync.Number}",
        _ when !sync.HadReturnedBy(cut) => $", and {subject} not synced until step {sync.Number}, after the cut",
        { HasFailed: true } => $", and {subject} not synced: the {sync.Name} at step {sync.Number} failed with \"{Errno.Describe(sync.Call.Error)}\"",
        _ => $", and the {sync.Name} at step {sync.Number} did not save it",
    };
}
