using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

[Flags]
internal enum LandlockAccess : ulong
{
    Execute = 1 << 0, WriteFile = 1 << 1, ReadFile = 1 << 2, ReadDir = 1 << 3,
    RemoveDir = 1 << 4, RemoveFile = 1 << 5, MakeChar = 1 << 6,
    MakeDir = 1 << 7, MakeReg = 1 << 8, MakeSock = 1 << 9, MakeFifo = 1 << 10,
    MakeBlock = 1 << 11, MakeSym = 1 << 12, Refer = 1 << 13,
}

/// <summary>
/// A second fence, kept by the host's kernel: a thread that serves a share can open, make or remove nothing outside the
/// shared folders, whatever mistake <see cref="Fence"/> may hold. Linux binds one thread at a time, and for good.
/// </summary>
internal sealed unsafe class Landlock : IDisposable
{
    private const LandlockAccess Everything = (LandlockAccess)(((ulong)LandlockAccess.Refer << 1) - 1);
    private const LandlockAccess Reading = LandlockAccess.ReadFile | LandlockAccess.ReadDir;
    private const LandlockAccess Writing = Everything & ~(LandlockAccess.Execute | LandlockAccess.MakeChar | LandlockAccess.MakeBlock);
    private const LandlockAccess OnOneFile = LandlockAccess.ReadFile | LandlockAccess.WriteFile;
    private const int AskVersion = 1, RulePathBeneath = 1, PrSetNoNewPrivs = 38;

    // The first version forbids every move from one folder to another.
    private const int LeastVersion = 2;

    private static readonly ThreadLocal<bool> IsBound = new();

    private readonly Descriptor _rules;

    private Landlock(Descriptor rules) => _rules = rules;

    /// <summary>Null where the host has no Landlock.</summary>
    /// <param name="folders">The very descriptors that are served. A rule belongs to an inode, and 9p makes a new one each time that a path is opened.</param>
    public static Landlock? TryCreate(IEnumerable<(int Descriptor, ShareKind Kind)> folders)
    {
        LandlockAccess handled = Everything;
        long rules = FileCalls.Call(FileCall.LandlockCreateRuleset, 0, 0, AskVersion) < LeastVersion
            ? -1
            : FileCalls.Call(FileCall.LandlockCreateRuleset, (long)&handled, sizeof(LandlockAccess));
        if (rules < 0)
        {
            return null;
        }

        var landlock = new Landlock(new Descriptor((int)rules));
        long* beneath = stackalloc long[2];
        foreach ((int folder, ShareKind kind) in folders)
        {
            FileCalls.Status(folder, out FileStatus status);
            LandlockAccess possible = status.Type == FileType.Folder ? Everything : OnOneFile;
            beneath[0] = (long)(possible & (kind == ShareKind.Writable ? Writing : Reading));
            beneath[1] = folder;
            if (FileCalls.Call(FileCall.LandlockAddRule, rules, RulePathBeneath, (long)beneath) < 0)
            {
                landlock.Dispose();
                return null;
            }
        }
        return landlock;
    }

    public void BindThisThread()
    {
        if (!IsBound.Value)
        {
            IsBound.Value = true;
            // Under the seccomp filter this is refused, but then it is already so.
            _ = syscall(SystemCalls.Prctl, PrSetNoNewPrivs, 1, 0, 0, 0);
            FileCalls.Call(FileCall.LandlockRestrictSelf, _rules.Number);
        }
    }

    public void Dispose() => _rules.Dispose();
}
