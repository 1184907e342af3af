using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Block;

/// <summary>What a guest may ask of a disk.</summary>
internal sealed record DiskShape(DiskSpec Spec, long Size, int PhysicalBlockSize, bool CanDiscard, bool CanWriteZeroes);

/// <summary>What holds a disk's data: a file, RAM or nothing.</summary>
internal interface IDisk : IDisposable
{
    DiskShape Shape { get; }

    /// <summary>How the statistics name what moves the data.</summary>
    string EngineName { get; }

    /// <summary>Gives one queue its own way to the data, for the requests in <paramref name="slots"/>. The disk disposes of it.</summary>
    IDiskLane OpenLane(IReadOnlyList<BlockRequest> slots);

    /// <summary>For a checkpoint, with no request in flight. It writes what no image holds over the file <paramref name="copy"/>, or brings its image up to date.</summary>
    void Export(string copy);
}

/// <summary>
/// Carries out one queue's requests, which are already checked. No member allocates, or makes a call that is expected to block.
/// <see cref="Start"/> and <see cref="TryFinish"/> are called under the queue's lock.
/// </summary>
internal interface IDiskLane
{
    /// <summary>Whether <see cref="TryFinish"/> or <see cref="Submit"/> has something to do.</summary>
    bool NeedsAttention { get; }

    /// <summary>Whether a call that it expects to be quick can block all the same.</summary>
    bool MayBlock { get; }

    /// <summary>Readable when requests have finished. Null where all finish in <see cref="Start"/>.</summary>
    Descriptor? Doorbell { get; }

    /// <summary>The request may start soon, so up to that much of its data can set out for the CPU's cache.</summary>
    void Prefetch(BlockRequest request, int bytes)
    {
    }

    /// <summary>True if the request is finished already. Otherwise <see cref="TryFinish"/> returns it later.</summary>
    bool Start(BlockRequest request);

    /// <summary>Hands the host what <see cref="Start"/> and <see cref="TryFinish"/> have prepared.</summary>
    void Submit();

    BlockRequest? TryFinish();

    /// <summary>The queue is stopping, so requests that are held back on purpose must finish now.</summary>
    void Hurry()
    {
    }

    /// <summary>The guest asks for the serial number. It is called under the queue's lock.</summary>
    void RewriteSerial(Span<byte> serial)
    {
    }
}

/// <summary>Stands between the queues and the disk, from when it is added. A disk without one pays nothing for the possibility.</summary>
internal interface IDiskLayer : IDisposable
{
    IDiskLane Wrap(IDiskLane inner, BlockQueue queue);
}
