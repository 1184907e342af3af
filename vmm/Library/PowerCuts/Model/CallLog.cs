using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

// These four mirror guestkit/init/powercut/file_call.h.

internal enum StampKind
{
    Printed,
    Call,
    Exited,
}

internal readonly record struct OutputStamp(int Mark, int Length, StampKind Kind);

internal enum CallKind
{
    /// <summary>On the host it stands for a print.</summary>
    None,
    Create,
    MakeFolder,
    Link,
    Rename,
    Remove,
    Truncate,
    Write,
    SyncedWrite,
    SyncFile,
    SyncAll,
    Opaque,
    Unseen,
    Mount,
    Commit,
    End,
}

internal readonly record struct FileCall(ulong File, long Offset, long Length, ulong Hash, int Began, int Error, CallKind Kind, int Reserved);

/// <summary>One thing that the workload did: a call on the disk's files, or a print, whose range is in the <see cref="PrintedLog"/>.</summary>
/// <param name="Number">Counts from 1, in the order of return. What the workload did not do itself shares the number before it.</param>
/// <param name="Mark">The record's mark when it returned.</param>
/// <param name="Call">What the guest said of it.</param>
/// <param name="Name">As a programmer knows it.</param>
/// <param name="Path">The file, or its new name.</param>
/// <param name="OldPath">Its name before a rename.</param>
internal sealed record Step(int Number, int Mark, FileCall Call, string Name, string Path, string OldPath)
{
    public CallKind Kind => Call.Kind;

    public bool IsPrint => Kind == CallKind.None;

    public bool HasFailed => Call.Error != 0;

    public long End => Call.Offset + Call.Length;

    public bool HadReturnedBy(Cut cut) => Mark < cut.Position;

    public bool WasRunningAt(Cut cut) => Call.Began < cut.Position && !HadReturnedBy(cut);
}

/// <summary>The workload's steps. They come from the guest, and only ever explain a finding.</summary>
internal sealed class CallLog
{
    private const int MaxSteps = 250_000;
    private const int MaxTextLength = 16 << 20;

    private readonly List<Step> _steps = [];
    private readonly HashSet<string> _texts = [];
    private int _textLength;
    private int _number;
    private bool _hasEnded;

    public IReadOnlyList<Step> Steps => _steps;

    /// <summary>The mark up to which every call is here. It is negative if none were followed.</summary>
    public int KnownUntil { get; private set; } = -1;

    /// <summary>Whether every task was followed to its end.</summary>
    public bool IsWhole => KnownUntil == int.MaxValue;

    /// <summary>Why the calls end before the workload does, as in "it uses ptrace itself".</summary>
    public string? WhyCutShort { get; private set; }

    public void AddPrint(int mark, long offset, int length) =>
        Add(mark, new FileCall { Offset = offset, Length = length, Began = mark }, "print", "", "");

    public void AddCall(int mark, ReadOnlySpan<byte> bytes)
    {
        int size = Unsafe.SizeOf<FileCall>();
        if (bytes.Length < size || ByteText.Decode(bytes[size..]).Split('\0') is not [string name, string path, string oldPath, ""])
        {
            End("the guest sent a call that cannot be read");
            return;
        }

        FileCall call = MemoryMarshal.Read<FileCall>(bytes);
        if (call.Kind is <= CallKind.None or > CallKind.End || call.Offset is < 0 or > long.MaxValue / 2 || call.Length < 0 || (IsWrite(call) && call.Length > int.MaxValue))
        {
            End("the guest sent a call that cannot be");
        }
        else if (!_hasEnded && call.Kind == CallKind.End)
        {
            KnownUntil = name is "" && call.Length == 0 ? int.MaxValue : mark;
            End(name is "" ? null : name);
        }
        else if (!_hasEnded && Add(mark, call, name, path, oldPath))
        {
            KnownUntil = mark;
        }
    }

    private static bool IsWrite(FileCall call) => call.Kind is CallKind.Write or CallKind.SyncedWrite;

    private bool Add(int mark, FileCall call, string name, string path, string oldPath)
    {
        if (_steps.Count == MaxSteps || _textLength > MaxTextLength)
        {
            End("it has more steps than can be kept");
            return false;
        }

        _number += call.Kind is CallKind.Mount or CallKind.Commit ? 0 : 1;
        _steps.Add(new Step(_number, mark, call, Share(name), Share(path), Share(oldPath)));
        return true;
    }

    private void End(string? reason)
    {
        WhyCutShort = _hasEnded ? WhyCutShort : reason;
        _hasEnded = true;
    }

    private string Share(string text)
    {
        if (_texts.TryGetValue(text, out string? known))
        {
            return known;
        }

        _texts.Add(text);
        _textLength += text.Length;
        return text;
    }
}
