using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// A file as one queue has it open. Linux reports a failed write-back once to each open file, so queues that shared
/// one could see a sync succeed only because another queue had just been told of the failure.
/// </summary>
internal sealed class QueueFile : IDisposable
{
    private readonly StorageKind _kind;
    private readonly SleepWatch _plainReads = new();
    private readonly SleepWatch _plainWrites = new();
    private bool _readsTakeNoWait = true;
    private bool _writesTakeNoWait;

    /// <param name="descriptor">The open file, which this takes over.</param>
    /// <param name="alignment">What buffers must be aligned to: 1, unless the file is direct.</param>
    /// <param name="allowInline">Whether the poller may move data itself where that is unlikely to block.</param>
    public QueueFile(Descriptor descriptor, int alignment, bool allowInline)
    {
        (Descriptor, Alignment) = (descriptor, alignment);
        _kind = StorageKinds.Of(descriptor);
        _writesTakeNoWait = _kind == StorageKind.Other;

        // A direct file always waits for its storage.
        WorksInline = allowInline && (_kind == StorageKind.Memory || alignment == 1);
    }

    public Descriptor Descriptor { get; }

    public int Alignment { get; }

    public bool WorksInline { get; }

    public CachedImage? Cache { get; init; }

    public ReadAround? ReadAround { get; init; }

    /// <summary>Performs the operation here and now if the page cache can serve it, which beats any engine.</summary>
    public bool TryPerformInline(StorageOperation operation) => WorksInline && operation.Command switch
    {
        StorageCommand.Read => TryRead(operation),
        StorageCommand.Write => TryCall(operation, ref _writesTakeNoWait, _plainWrites),
        StorageCommand.Sync => _kind == StorageKind.Memory && Perform(operation),
        _ => false,
    };

    public void Dispose() => Descriptor.Dispose();

    private static bool Perform(StorageOperation operation)
    {
        operation.Perform();
        return true;
    }

    private bool TryRead(StorageOperation read)
    {
        bool done = Cache?.TryRead(read) == true || TryCall(read, ref _readsTakeNoWait, _plainReads);
        ReadAround?.Follow(read, wasCached: done);
        return done;
    }

    private bool TryCall(StorageOperation operation, ref bool takesNoWait, SleepWatch plain)
    {
        if (_kind == StorageKind.Memory)
        {
            return Perform(operation);
        }
        if (takesNoWait)
        {
            operation.Perform(Native.RWF_NOWAIT);
            takesNoWait = !NoWait.IsUnsupported(operation.Result);
            if (takesNoWait)
            {
                return !NoWait.WasDeclined(operation.Result);
            }
        }
        return _kind == StorageKind.Local && plain.TryPerform(operation);
    }
}
