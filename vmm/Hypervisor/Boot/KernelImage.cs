using MiniVmm.Devices.Memory;

namespace MiniVmm.Boot;

/// <summary>A kernel file, read once from front to back and straight into guest memory, so that no copy of it stays in the VMM.</summary>
internal sealed class KernelImage : IDisposable
{
    /// <summary>A packed file ends in its checksum. It is read that far unless this much lies behind the kernel, as debug information may.</summary>
    private const long TrailerBudget = 16 << 20;

    private readonly byte[] _start = new byte[KernelLayout.HeadersSize];
    private readonly string _name;
    private readonly Stream _file;
    private Stream _contents;
    private long _position;

    /// <summary>Reads the headers. This and every other member throw only <see cref="MiniVmmException"/>, whatever the file holds.</summary>
    /// <param name="file">Seekable, and left open.</param>
    /// <param name="name">For messages.</param>
    public KernelImage(Stream file, string name)
    {
        (_file, _contents, _name) = (file, file, name);
        int length = Read(_start);
        if (KernelFormats.Unpacker(_start.AsSpan(0, length)) is { } unpack)
        {
            file.Position = _position = 0;
            try
            {
                _contents = unpack(file);
            }
            catch (Exception error) when (error is not MiniVmmException)
            {
                throw Unreadable(error);
            }

            length = Read(_start);
        }

        try
        {
            Layout = KernelLayout.Read(_start.AsSpan(0, length));
        }
        catch (UnusableKernelException whatItIs)
        {
            Dispose();
            throw Refusal(whatItIs.Message);
        }

        // A bzImage's size is rounded up to 16 bytes, so its file may end a little early.
        if (!IsPacked && file.Length + Slack < Layout.FileEnd)
        {
            throw Truncated(file.Length);
        }
    }

    public KernelLayout Layout { get; }

    private bool IsPacked => _contents != _file;

    private int Slack => KernelFormats.IsElf(_start) ? 0 : 15;

    /// <summary>Proves that <see cref="LoadInto"/> would succeed, in its place.</summary>
    public void Verify()
    {
        SkipTo(Layout.FileEnd);
        Finish();
    }

    /// <param name="memory">Guest memory from address 0 to at least <see cref="KernelLayout.MemoryEnd"/>, still zero.</param>
    public void LoadInto(GuestMemory memory)
    {
        int buffered = (int)_position;
        foreach (KernelSegment segment in Layout.Segments)
        {
            Span<byte> destination = memory.Slice(new GuestAddress((ulong)segment.Address), (int)segment.FileSize);
            Span<byte> early = segment.FileOffset < buffered ? _start.AsSpan((int)segment.FileOffset..(int)Math.Min(buffered, segment.FileEnd)) : [];
            early.CopyTo(destination);
            SkipTo(segment.FileOffset);
            Read(destination[early.Length..]);
        }

        Finish();
    }

    public void Dispose()
    {
        if (IsPacked)
        {
            _contents.Dispose();
            _contents = _file;
        }
    }

    private void Finish()
    {
        if (_position + Slack < Layout.FileEnd)
        {
            throw Truncated(_position);
        }

        SkipTo(_position + TrailerBudget);
    }

    private void SkipTo(long offset)
    {
        if (!IsPacked)
        {
            _file.Position = _position = Math.Max(offset, _position);
            return;
        }

        Span<byte> skipped = stackalloc byte[16 * 1024];
        while (_position < offset && Read(skipped[..(int)Math.Min(skipped.Length, offset - _position)]) > 0)
        {
        }
    }

    /// <summary>Fills the buffer, unless the contents end first.</summary>
    private int Read(Span<byte> buffer)
    {
        // A decompressor that lacks a span method of its own rents an array as large as the request.
        int piece = IsPacked ? 64 * 1024 : int.MaxValue;
        int total = 0;
        try
        {
            for (int count = -1; count != 0 && total < buffer.Length; total += count)
            {
                count = _contents.Read(buffer.Slice(total, Math.Min(piece, buffer.Length - total)));
            }
        }
        catch (Exception error) when (error is not MiniVmmException)
        {
            // Decompressors report bad data with exceptions of every type.
            throw Unreadable(error);
        }

        _position += total;
        return total;
    }

    private MiniVmmException Unreadable(Exception error) => Refusal($"truncated or damaged ({error.Message.TrimEnd('.')})");

    private MiniVmmException Truncated(long length) => Refusal($"truncated: it has {length} of the {Layout.FileEnd} bytes that its header promises");

    private MiniVmmException Refusal(string whatItIs) => new($"Cannot boot '{_name}': it is {whatItIs}. Give {KernelFormats.Accepted}.");
}
