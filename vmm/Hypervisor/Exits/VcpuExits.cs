using MiniVmm.Devices.Tracing;

namespace MiniVmm.Exits;

/// <summary>Counts one vCPU's exits by name. The tracepoints first tell that it left the guest, and only then what it had asked for.</summary>
internal sealed class VcpuExits(int vcpu, TraceBuffer? trace)
{
    /// <summary>A guest can touch any number of MSRs. Linux takes some 300 names to boot.</summary>
    public const int MostNames = 4096;

    private readonly Dictionary<KvmEvent, string> _accessNames = [];
    private readonly Dictionary<string, long> _counts = [];
    private string? _name;
    private long? _leftAt;
    private bool _awaitsAccess;

    /// <summary>An exit with no name is in none of them.</summary>
    public IReadOnlyDictionary<string, long> Counts => _counts;

    public void Take(long time, KvmEvent happened)
    {
        if (happened.Kind == KvmEventKind.Exit)
        {
            (_name, _leftAt, _awaitsAccess) = (null, time, true);
            Name(ExitNames.OfExit(happened));
        }
        else if (happened.Kind == KvmEventKind.Entry && _leftAt is { } leftAt)
        {
            trace?.RecordExit(vcpu, leftAt, time - leftAt, _name ?? ExitNames.Unknown);
            (_leftAt, _awaitsAccess) = (null, false);
        }
        else if (happened.Kind != KvmEventKind.Entry && _awaitsAccess)
        {
            _awaitsAccess = false;
            Name(NameOf(happened));
        }
    }

    private string NameOf(KvmEvent access)
    {
        if (!_accessNames.TryGetValue(access, out string? name))
        {
            name = ExitNames.OfAccess(access);
            _ = _accessNames.Count < MostNames && _accessNames.TryAdd(access, name);
        }

        return name;
    }

    /// <summary>Takes back the name that the current exit had so far.</summary>
    private void Name(string? name)
    {
        if (_name is not null)
        {
            _counts[_name]--;
        }

        _name = name is not null && (_counts.Count < MostNames || _counts.ContainsKey(name)) ? name : null;
        if (_name is not null)
        {
            _counts[_name] = _counts.GetValueOrDefault(_name) + 1;
        }
    }
}
