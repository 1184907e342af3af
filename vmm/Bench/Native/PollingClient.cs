using System.Runtime.Intrinsics.X86;
using HdrHistogram;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.VhostUser;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Bench.Native;

/// <summary>Requests of one size and direction, <paramref name="Depth"/> of them in flight at all times.</summary>
internal sealed record ClientLoad(bool Write, bool Random, int BlockSize, int Depth, TimeSpan Duration);

/// <summary><paramref name="Latency"/> is in nanoseconds.</summary>
internal sealed record ClientResult(long Requests, long Kicks, TimeSpan Elapsed, LongHistogram Latency);

/// <summary>
/// Loads any vhost-user-blk back end as a polling guest would, but with no VM, so that device code can be timed on the
/// real CPU. It spins on the calling thread, and kicks only when the back end asks for it.
/// </summary>
internal sealed unsafe class PollingClient
{
    private const int QueueSize = 256;
    private const int DescriptorsPerRequest = 3;
    private const int CacheLine = 64;
    private const long Patience = 30 * Clock.Second;

    // Each request has one cache line for its header and status, and then its data.
    private static readonly GuestAddress Headers = new(VhostUserFrontEnd.FirstFreeAddress);
    private static readonly GuestAddress Buffers = Headers + (QueueSize * CacheLine);

    private readonly VhostUserFrontEnd _frontEnd;
    private readonly ClientLoad _load;
    private readonly byte* _headers;
    private readonly long _blocks;
    private readonly long[] _sentAt;
    private readonly Random _random = new();
    private long _nextBlock;

    private PollingClient(VhostUserFrontEnd frontEnd, ClientLoad load)
    {
        (_frontEnd, _load) = (frontEnd, load);
        _headers = frontEnd.Memory.Translate(Headers, QueueSize * CacheLine);
        _blocks = frontEnd.Capacity / load.BlockSize;
        _sentAt = new long[load.Depth];
        _random.NextBytes(frontEnd.Memory.Slice(Buffers, load.Depth * load.BlockSize));
        for (int slot = 0; slot < load.Depth; slot++)
        {
            Describe(slot);
        }
    }

    public static ClientResult Run(string socketPath, ClientLoad load)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(load.Depth, QueueSize / DescriptorsPerRequest);
        using var frontEnd = new VhostUserFrontEnd(socketPath, (long)Buffers.Value + (load.Depth * load.BlockSize), QueueSize);
        return new PollingClient(frontEnd, load).Run();
    }

    private ClientResult Run()
    {
        DriverQueue queue = _frontEnd.Queue;
        var latency = new LongHistogram(2 * Patience, numberOfSignificantValueDigits: 2);
        long start = Clock.Now;
        long end = start + (long)_load.Duration.TotalNanoseconds;
        long now = start, requests = 0, kicks = 0;
        int inFlight = _load.Depth;
        queue.WantInterrupt(false);
        for (int slot = 0; slot < _load.Depth; slot++)
        {
            Send(slot, now);
        }
        while (inFlight > 0)
        {
            if (queue.Publish())
            {
                _frontEnd.Kick.Ring();
                kicks++;
            }
            UsedElement used = AwaitCompletion(queue, now);
            now = Clock.Now;
            int batch = 0;
            do
            {
                int slot = Check(used);
                latency.RecordValue(Math.Min(now - _sentAt[slot], Patience));
                if (now < end)
                {
                    Send(slot, now);
                }
                else
                {
                    inFlight--;
                }
                if (++requests % (SplitRings.FarAhead / 2) == 0)
                {
                    queue.WantInterrupt(false);
                }
            }
            while (++batch < _load.Depth && queue.TryTakeUsed(out used));
        }
        return new ClientResult(requests, kicks, TimeSpan.FromMicroseconds((now - start) / Clock.Microsecond), latency);
    }

    private static UsedElement AwaitCompletion(DriverQueue queue, long since)
    {
        UsedElement used;
        for (uint spins = 1; !queue.TryTakeUsed(out used); spins++)
        {
            X86Base.Pause();
            if (spins % (1 << 20) == 0 && Clock.Now - since > Patience)
            {
                throw new MiniVmmException("The vhost-user back end stopped answering.");
            }
        }
        return used;
    }

    private void Describe(int slot)
    {
        ushort first = (ushort)(slot * DescriptorsPerRequest);
        ulong header = Headers.Value + (ulong)(slot * CacheLine);
        Span<RingDescriptor> chain = _frontEnd.Queue.Descriptors[first..];
        chain[0] = new() { Address = header, Length = (uint)sizeof(RequestHeader), Flags = DescriptorFlags.Next, Next = (ushort)(first + 1) };
        chain[1] = new()
        {
            Address = Buffers.Value + (ulong)(slot * _load.BlockSize),
            Length = (uint)_load.BlockSize,
            Flags = DescriptorFlags.Next | (_load.Write ? DescriptorFlags.None : DescriptorFlags.Write),
            Next = (ushort)(first + 2),
        };
        chain[2] = new() { Address = header + (ulong)sizeof(RequestHeader), Length = 1, Flags = DescriptorFlags.Write };
    }

    private void Send(int slot, long now)
    {
        long block = _load.Random ? _random.NextInt64(_blocks) : _nextBlock++ % _blocks;
        *(RequestHeader*)(_headers + (slot * CacheLine)) = new RequestHeader
        {
            Type = _load.Write ? RequestType.Write : RequestType.Read,
            Sector = (ulong)(block * _load.BlockSize / BlockSpec.SectorSize),
        };
        Status(slot) = RequestStatus.IoError;
        _sentAt[slot] = now;
        _frontEnd.Queue.Add((ushort)(slot * DescriptorsPerRequest));
    }

    private int Check(UsedElement used)
    {
        uint slot = used.Head / DescriptorsPerRequest;
        return slot < _load.Depth && Status((int)slot) == RequestStatus.Ok
            ? (int)slot
            : throw new MiniVmmException("The vhost-user back end failed a request.");
    }

    private ref RequestStatus Status(int slot) => ref *(RequestStatus*)(_headers + (slot * CacheLine) + sizeof(RequestHeader));
}
