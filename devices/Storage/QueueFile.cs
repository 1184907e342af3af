using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// A file as one queue has it open. Linux reports a failed write-back once to each open file, so queues that shared
/// one could see a sync succeed only because another queue had just been told of the failure.
/// </summary>
internal sealed class QueueFile : IDisposable
{
    private readonly int _inlineFlags;
    private bool _readsInline;
    private bool _writesInline;

    /// <param name="descriptor">The open file, which this takes over.</param>
    /// <param name="alignment">What buffers must be aligned to: 1, unless the file is direct.</param>
    /// <param name="allowInline">Whether the poller may move data itself where that cannot block.</param>
    public QueueFile(Descriptor descriptor, int alignment, bool allowInline)
    {
        Descriptor = descriptor;
        Alignment = alignment;

        // tmpfs refuses RWF_NOWAIT, but it has no storage to wait for. A direct file waits even with the flag.
        bool inMemory = IsInMemory(descriptor);
        _inlineFlags = inMemory ? 0 : Native.RWF_NOWAIT;
        _readsInline = _writesInline = allowInline && (inMemory || alignment == 1);
    }

    public Descriptor Descriptor { get; }

    public int Alignment { get; }

    /// <summary>Performs the operation here and now if the page cache can serve it, which beats any engine.</summary>
    public bool TryPerformInline(StorageOperation operation)
    {
        ref bool worthTrying = ref operation.Command == StorageCommand.Read ? ref _readsInline : ref _writesInline;
        if (!worthTrying || !operation.MovesData)
        {
            return false;
        }
        operation.Perform(_inlineFlags);
        worthTrying = !NoWait.IsUnsupported(operation.Result);
        return !NoWait.WasDeclined(operation.Result);
    }

    public void Dispose() => Descriptor.Dispose();

    private static unsafe bool IsInMemory(Descriptor file)
    {
        // A device node lives on a tmpfs too, but its data does not.
        long* fileSystem = stackalloc long[16];
        return Tmds.Linux.LibC.S_ISREG(file.Status().st_mode)
            && Native.fstatfs(file.Number, fileSystem) == 0
            && fileSystem[0] == Native.TMPFS_MAGIC;
    }
}
