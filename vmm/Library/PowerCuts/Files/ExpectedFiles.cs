using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Files;

/// <summary>What a path should lead to, which is 0 once it is removed, and the step that made it so, if the workload did.</summary>
internal sealed record Name(ulong File, Step? GivenBy);

/// <summary>The files as the workload had left them at a cut. What a call was still changing is left out, since it may be either way.</summary>
internal sealed class ExpectedFiles
{
    private const int MaxWritesOfFile = 500;

    private readonly Cut _cut;
    private readonly Dictionary<string, Name> _names = [];
    private readonly Dictionary<string, Step> _mounts = [];
    private readonly Dictionary<ulong, List<Step>> _changes = [];
    private readonly HashSet<string> _folders = [];

    public ExpectedFiles(CallLog calls, Cut cut)
    {
        _cut = cut;
        foreach (Step step in calls.Steps.Where(step => step.HadReturnedBy(cut) || step.WasRunningAt(cut)))
        {
            Apply(step);
        }
    }

    public IReadOnlyDictionary<string, Name> Names => _names;

    /// <summary>Outer ones first.</summary>
    public IEnumerable<Step> Mounts => _mounts.Values.OrderBy(mount => mount.Path.Length);

    public static string FolderOf(string path) => path[..Math.Max(path.LastIndexOf('/'), 0)];

    /// <summary>The latest writes that nothing has overwritten or cut off since, oldest first.</summary>
    public List<Step> LiveWrites(ulong file)
    {
        List<Step> live = [];
        List<Step> later = [];
        List<Step> changes = _changes.GetValueOrDefault(file, []);
        if (changes.Exists(change => change.Kind == CallKind.Opaque))
        {
            return live;
        }

        foreach (Step change in changes.TakeLast(MaxWritesOfFile).Reverse().Where(change => !change.HasFailed))
        {
            if (change.Kind != CallKind.Truncate && change.HadReturnedBy(_cut) && !later.Exists(other => Disturbs(other, change)))
            {
                live.Add(change);
            }
            later.Add(change);
        }
        live.Reverse();
        return live;
    }

    /// <summary>The number of the last step that changed this name or its file.</summary>
    public int LastTouched(Name name) => Math.Max(name.GivenBy?.Number ?? 0, _changes.GetValueOrDefault(name.File)?[^1].Number ?? 0);

    public Step? LastTruncation(ulong file) =>
        _changes.GetValueOrDefault(file)?.FindLast(change => change is { Kind: CallKind.Truncate, HasFailed: false } && change.HadReturnedBy(_cut));

    public bool IsLastChange(Step step) =>
        _changes[step.Call.File] is var changes && changes[^1] == step && !changes.Exists(change => change.Kind == CallKind.Opaque);

    private static bool Disturbs(Step later, Step write) =>
        later.Kind == CallKind.Truncate ? later.Call.Length < write.End : later.Call.Offset < write.End && write.Call.Offset < later.End;

    private void Apply(Step step)
    {
        switch (step.Kind)
        {
            case CallKind.Mount:
                _mounts[step.Path] = step;
                break;
            case CallKind.Create or CallKind.MakeFolder or CallKind.Link or CallKind.Rename or CallKind.Remove:
                ChangeName(step);
                break;
            case CallKind.Truncate or CallKind.Write or CallKind.SyncedWrite or CallKind.Opaque:
                ChangeContent(step);
                break;
        }
    }

    private void ChangeName(Step step)
    {
        Take(step.Path);
        List<KeyValuePair<string, Name>> moved = step.Kind == CallKind.Rename ? Take(step.OldPath) : [];
        if (step.HasFailed || !step.HadReturnedBy(_cut) || (step.Call.File == 0 && step.Kind != CallKind.Remove))
        {
            return;
        }

        Put(step.Path, new Name(step.Call.File, step));
        foreach ((string path, Name name) in moved)
        {
            Put(step.Path + path[step.OldPath.Length..], name);
        }
    }

    private void ChangeContent(Step step)
    {
        _changes.TryAdd(step.Call.File, []);
        _changes[step.Call.File].Add(step);
        if (!_names.ContainsKey(step.Path))
        {
            Put(step.Path, new Name(step.Call.File, GivenBy: null));
        }
    }

    private void Put(string path, Name name)
    {
        _names[path] = name;
        string folder = FolderOf(path);
        while (_folders.Add(folder))
        {
            folder = FolderOf(folder);
        }
    }

    /// <summary>Forgets a path, and returns what lay beneath it.</summary>
    private List<KeyValuePair<string, Name>> Take(string path)
    {
        _names.Remove(path);
        string prefix = $"{path}/";
        List<KeyValuePair<string, Name>> beneath = _folders.Contains(path)
            ? [.. _names.Where(name => name.Key.StartsWith(prefix, StringComparison.Ordinal))]
            : [];
        foreach ((string each, _) in beneath)
        {
            _names.Remove(each);
        }
        return beneath;
    }
}
