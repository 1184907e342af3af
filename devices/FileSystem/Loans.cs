namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Lets the guest's root pass over the modes of the caller's own files. The guest's kernel has checked its user
/// already, so a request that the host refuses is served once more, and each file in its way lends the owner the
/// missing right until it ends. Only the owner's bits ever change: a server that is killed opens nothing to others.
/// </summary>
internal sealed class Loans(GuestMetadata metadata)
{
    // A rename takes the most: two folders, two entries, and one step on the way.
    private readonly Stack<Loan> _loans = new(8);

    /// <summary>Off for a request's first try, which so costs nothing.</summary>
    public bool AreOffered { get; set; }

    public int Count => _loans.Count;

    public void Take(int file, uint rights)
    {
        if (!AreOffered || FileCalls.Status(file, out FileStatus status) < 0)
        {
            return;
        }
        uint missing = rights & ~(uint)status.Mode;
        if (missing == 0 || !CanLend(status) || Fence.IsOnKernelVolume(file))
        {
            return;
        }

        // The node may lose its own descriptor before the request ends.
        int copy = FileCalls.Duplicate(file);
        if (copy >= 0)
        {
            Attr shown = metadata.Show(status);
            _loans.Push(new Loan(copy, missing, new FileTime(shown.Ctime, shown.Ctimensec)));
            SetMode(copy, status, status.Mode | missing);
        }
    }

    /// <summary>Ends all but the first <paramref name="kept"/> loans.</summary>
    /// <param name="kept">The <see cref="Count"/> before they were taken.</param>
    /// <param name="filesChanged">False if only the loans have moved their change times, which is then hidden.</param>
    public void Repay(int kept, bool filesChanged = false)
    {
        while (_loans.Count > kept)
        {
            Loan loan = _loans.Pop();
            if (FileCalls.Status(loan.File, out FileStatus status) == 0
                && SetMode(loan.File, status, status.Mode & ~loan.Rights) == 0
                && FileCalls.Status(loan.File, out status) == 0)
            {
                metadata.TrySet(status, metadata.Of(status.Identity) with
                {
                    AfterLoan = filesChanged ? default : ChangeMark.Of(status),
                    ChangedBeforeLoan = filesChanged ? default : loan.Changed,
                });
            }
            FileCalls.Close(loan.File);
        }
    }

    private static int SetMode(int file, in FileStatus status, uint mode) =>
        FileCalls.SetMode(file, Fence.Permitted(mode, status.Type == FileType.Folder));

    // A program would lose its set-id bits, since no mode that this server sets ever has them. Linux takes
    // the set-group-id bit from a folder whose mode is set by one who is not in its group, and will not give it back.
    private bool CanLend(in FileStatus file) => metadata.IsCallers(file) && file.Type switch
    {
        FileType.Folder => (file.Mode & Modes.SetGroupId) == 0 || metadata.IsOfCallersGroup(file),
        FileType.Regular => (file.Mode & Modes.SetId) == 0,
        _ => false,
    };

    private readonly record struct Loan(int File, uint Rights, FileTime Changed);
}
