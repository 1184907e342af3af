using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace MiniVmm.Exits;

internal enum KvmEventKind
{
    Exit,
    Entry,

    /// <summary>The accesses that KVM reports while it handles an exit.</summary>
    Msr,
    Mmio,
    Port,
}

/// <param name="Kind">Which tracepoint was hit.</param>
/// <param name="Number">An exit's reason, or an access's MSR, address or port.</param>
/// <param name="Flag">An exit is Intel's, or an access is a write.</param>
internal readonly record struct KvmEvent(KvmEventKind Kind, ulong Number = 0, bool Flag = false);

/// <summary>Reads the records of KVM's tracepoints. Their layout is no ABI, so it is taken from the running kernel's own description.</summary>
internal sealed partial class KvmTracepoints
{
    private const uint IsaVmx = 1, MmioWrite = 2;

    private static readonly string[] Mounts = ["/sys/kernel/tracing", "/sys/kernel/debug/tracing"];

    private readonly Dictionary<int, Layout> _layouts = [];

    /// <param name="readFormat">Gives the text of a tracepoint's <c>format</c> file.</param>
    /// <param name="withEntries">Also tells when each exit ends, which doubles the cost.</param>
    public KvmTracepoints(Func<string, string> readFormat, bool withEntries)
    {
        Add("kvm_exit", KvmEventKind.Exit, "exit_reason", "isa", IsaVmx);
        Add("kvm_msr", KvmEventKind.Msr, "ecx", "write", 1);
        Add("kvm_pio", KvmEventKind.Port, "port", "rw", 1);
        Add("kvm_mmio", KvmEventKind.Mmio, "gpa", "type", MmioWrite);

        // A kick that needs no decoding. It is always a write.
        Add("kvm_fast_mmio", KvmEventKind.Mmio, "gpa", flag: null, 0);
        if (withEntries)
        {
            Add("kvm_entry", KvmEventKind.Entry, "vcpu_id", flag: null, 0);
        }

        void Add(string name, KvmEventKind kind, string number, string? flag, uint flagValue)
        {
            string format = readFormat(name);
            Range Find(string field) => Field().Matches(format).FirstOrDefault(match => match.Groups["name"].Value == field) is { } found
                ? NumberIn(found, "offset")..(NumberIn(found, "offset") + NumberIn(found, "size"))
                : throw new MiniVmmException($"This kernel's tracepoint {name} has no field '{field}', so exits cannot be named here. Add --lab always.");
            _layouts[NumberIn(Id().Match(format), "id")] = new Layout(kind, Find(number), flag is null ? null : Find(flag), flagValue);
        }
    }

    public IReadOnlyList<int> Ids => [.. _layouts.Keys];

    public static KvmTracepoints OfThisHost(bool withEntries)
    {
        string mount = Array.Find(Mounts, path => Directory.Exists($"{path}/events/kvm")) ?? Mounts[0];
        return new KvmTracepoints(name => File.ReadAllText($"{mount}/events/kvm/{name}/format"), withEntries);
    }

    public KvmEvent Decode(ReadOnlySpan<byte> record)
    {
        Layout layout = _layouts[MemoryMarshal.Read<ushort>(record)];
        return new KvmEvent(layout.Kind, Read(record[layout.Number]), layout.Flag is not { } flag || Read(record[flag]) == layout.FlagValue);
    }

    private static ulong Read(ReadOnlySpan<byte> field)
    {
        ulong value = 0;
        field.CopyTo(MemoryMarshal.AsBytes(new Span<ulong>(ref value)));
        return value;
    }

    private static int NumberIn(Match match, string group) => int.Parse(match.Groups[group].ValueSpan, CultureInfo.InvariantCulture);

    [GeneratedRegex(@"^ID: (?<id>\d+)", RegexOptions.Multiline)]
    private static partial Regex Id();

    [GeneratedRegex(@"field:[^;]* (?<name>\w+);\s*offset:(?<offset>\d+);\s*size:(?<size>\d+);")]
    private static partial Regex Field();

    private sealed record Layout(KvmEventKind Kind, Range Number, Range? Flag, uint FlagValue);
}
