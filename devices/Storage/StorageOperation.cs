using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Devices.Storage;

internal enum StorageCommand
{
    Read,
    Write,
    Sync,
    PunchHole,
    ZeroRange,
}

/// <summary>One system call's worth of work on a file. A request may need several, one after another.</summary>
/// <param name="slot">Its place in the table that its engine was given.</param>
/// <param name="vector">Room for the buffer list, which must outlive the operation.</param>
internal sealed unsafe class StorageOperation(int slot, iovec* vector)
{
    public int Slot => slot;

    public iovec* Vector => vector;

    public int VectorCount { get; private set; }

    public StorageCommand Command { get; private set; }

    public int File { get; private set; }

    public long Offset { get; private set; }

    public int Length { get; private set; }

    /// <summary>The bytes moved, or the negated error number.</summary>
    public int Result { get; set; }

    public bool MovesData => Command is StorageCommand.Read or StorageCommand.Write;

    public int FallocateMode =>
        LibC.FALLOC_FL_KEEP_SIZE | (Command == StorageCommand.PunchHole ? LibC.FALLOC_FL_PUNCH_HOLE : Native.FALLOC_FL_ZERO_RANGE);

    public void Begin(StorageCommand command, Descriptor file, long offset = 0, int length = 0)
    {
        (Command, File, Offset, Length) = (command, file.Number, offset, length);
        VectorCount = 0;
    }

    /// <summary>Adds a buffer, which must lie outside the managed heap.</summary>
    public void AddBuffer(Span<byte> buffer)
    {
        fixed (byte* start = buffer)
        {
            vector[VectorCount].iov_base = start;
            vector[VectorCount++].iov_len = buffer.Length;
        }
    }

    /// <summary>Does the work on the calling thread, which blocks unless <paramref name="flags"/> has RWF_NOWAIT.</summary>
    public void Perform(int flags = 0) => Result = Errno.Negated(Command switch
    {
        // The plain calls spare the kernel a copy of the buffer list.
        StorageCommand.Read when VectorCount == 1 && flags == 0 => LibC.pread(File, vector->iov_base, vector->iov_len, Offset),
        StorageCommand.Write when VectorCount == 1 && flags == 0 => LibC.pwrite(File, vector->iov_base, vector->iov_len, Offset),
        StorageCommand.Read => (long)Native.preadv2(File, vector, VectorCount, Offset, flags),
        StorageCommand.Write => Native.pwritev2(File, vector, VectorCount, Offset, flags),
        StorageCommand.Sync => LibC.fdatasync(File),
        _ => LibC.fallocate(File, FallocateMode, Offset, Length),
    });
}
