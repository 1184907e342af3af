using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Driver;

/// <summary>A request laid out in guest memory. It can be submitted again and again.</summary>
internal sealed class PlacedRequest
{
    /// <summary>What writable buffers hold at first, and what follows every buffer. It is no status.</summary>
    public const byte Untouched = 0xEE;

    private const int CanaryLength = 8;

    private readonly GuestMemory _memory;
    private readonly List<RingDescriptor> _buffers = [];

    public PlacedRequest(FakeMachine machine, Request request)
    {
        (_memory, Request) = (machine.Memory, request);
        byte[] readable = request.ReadableBytes();
        int[] cuts = request.Cuts ?? [.. new[] { Request.HeaderLength, request.Length - 1 }.Distinct()];
        int start = 0;
        foreach (int end in cuts.Concat(cuts.Contains(readable.Length) ? [] : [readable.Length]).Append(request.Length).Order())
        {
            GuestAddress address = machine.Allocate(end - start + CanaryLength, request.Skew);
            Span<byte> buffer = _memory.Slice(address, end - start + CanaryLength);
            buffer.Fill(Untouched);
            bool writable = start >= readable.Length;
            (writable ? [] : readable.AsSpan(start..end)).CopyTo(buffer);
            _buffers.Add(new RingDescriptor
            {
                Address = address.Value,
                Length = (uint)(end - start),
                Flags = (writable ? DescriptorFlags.Write : 0) | (end < request.Length ? DescriptorFlags.Next : 0),
            });
            start = end;
        }
        int direct = Math.Min(request.IndirectAfter ?? int.MaxValue, _buffers.Count);
        InRing = direct == _buffers.Count ? [.. _buffers] : [.. _buffers[..direct], IndirectTable(machine, _buffers[direct..])];
    }

    public Request Request { get; }

    /// <summary>The descriptors that go into the ring. A test may alter them first.</summary>
    public RingDescriptor[] InRing { get; }

    public uint UsedLength { get; set; }

    public RequestStatus Status => (RequestStatus)Contents(_buffers[^1])[^1];

    /// <summary>Also asserts that the device wrote past no buffer's end.</summary>
    public Reply Reply
    {
        get
        {
            using var written = new MemoryStream();
            foreach (RingDescriptor buffer in _buffers)
            {
                Assert.False(_memory.Slice(new GuestAddress(buffer.Address + buffer.Length), CanaryLength).ContainsAnyExcept(Untouched));
                written.Write(buffer.Flags.HasFlag(DescriptorFlags.Write) ? Contents(buffer) : []);
            }
            return new Reply(Status, written.ToArray()[..^1], UsedLength);
        }
    }

    private Span<byte> Contents(RingDescriptor buffer) => _memory.Slice(new GuestAddress(buffer.Address), (int)buffer.Length);

    private RingDescriptor IndirectTable(FakeMachine machine, List<RingDescriptor> buffers)
    {
        int length = buffers.Count * Unsafe.SizeOf<RingDescriptor>();
        var table = new RingDescriptor { Address = machine.Allocate(length).Value, Length = (uint)length, Flags = DescriptorFlags.Indirect };
        RingDescriptor[] linked = [.. buffers.Select((buffer, index) => buffer with { Next = (ushort)(index + 1) })];
        MemoryMarshal.AsBytes(linked.AsSpan()).CopyTo(Contents(table));
        return table;
    }
}
