using System.Runtime.CompilerServices;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.Block;

/// <summary>One request's progress through the storage operations that it takes. Nearly always that is one.</summary>
/// <param name="request">The request in this slot.</param>
/// <param name="scratch"><see cref="ScratchSize"/> bytes on a page boundary, which must outlive the transfer.</param>
internal sealed unsafe class FileTransfer(BlockRequest request, byte* scratch)
{
    public const int ScratchSize = VectorSize + BounceSize;

    private const int VectorSize = DescriptorChain.Capacity * 16;
    private const int BounceSize = 64 << 10;
    private const int MaxRetries = 1000;

    private int _done;
    private int _retries;
    private bool _bounced;

    public BlockRequest Request => request;

    public StorageOperation Operation { get; } = new(request.Slot, (iovec*)scratch);

    /// <summary>While waiting to sync: how many earlier changes have not finished.</summary>
    public int ChangesAhead { get; set; }

    public long NextOffset => request.Offset + _done;

    public int Remaining => request.Length - _done;

    public void Begin() => _done = _retries = 0;

    /// <summary>Aims the next operation straight at the guest's buffers, or at our own if the file cannot take those.</summary>
    public void PrepareData(QueueFile file, int length)
    {
        StorageCommand command = request.Type == RequestType.Read ? StorageCommand.Read : StorageCommand.Write;
        Operation.Begin(command, file.Descriptor, NextOffset, length);
        long addressBits = 0;
        foreach (Span<byte> buffer in request.Data(_done, length))
        {
            Operation.AddBuffer(buffer);
            addressBits |= (long)Unsafe.AsPointer(ref buffer[0]) | (long)buffer.Length;
        }

        _bounced = (addressBits & (file.Alignment - 1)) != 0;
        if (_bounced)
        {
            Span<byte> bounce = Bounce(Math.Min(length, BounceSize));
            Operation.Begin(command, file.Descriptor, NextOffset, bounce.Length);
            Operation.AddBuffer(bounce);
            if (command == StorageCommand.Write)
            {
                request.CopyFromGuest(_done, bounce);
            }
        }
    }

    /// <summary>Makes the next operation a write of zeros, of less than a page.</summary>
    public void PrepareZeros(QueueFile file, int length)
    {
        Span<byte> zeros = Bounce(length);
        zeros.Clear();
        Operation.Begin(StorageCommand.Write, file.Descriptor, NextOffset, length);
        Operation.AddBuffer(zeros);
    }

    /// <summary>Takes in the operation's result. False if the request has failed.</summary>
    public bool Advance()
    {
        int result = Operation.Result;
        if (result < 0 || (result == 0 && Operation.MovesData))
        {
            return MayRetry();
        }
        if (_bounced && Operation.Command == StorageCommand.Read)
        {
            request.CopyToGuest(_done, Bounce(result));
        }
        _done += Operation.MovesData ? result : Operation.Length;
        _retries = 0;
        return true;
    }

    /// <summary>Whether the operation was only interrupted or put off, and not too often.</summary>
    public bool MayRetry() => (Operation.Result == -LibC.EINTR || Operation.Result == -LibC.EAGAIN) && ++_retries <= MaxRetries;

    private Span<byte> Bounce(int length) => new(scratch + VectorSize, length);
}
