using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Recording;

/// <summary>Appends to a new file in large pieces, since from the lab each call takes a millisecond.</summary>
internal sealed class AppendedFile(string path, int bufferBytes = 64 << 10) : IDisposable
{
    private readonly SafeFileHandle _file = File.OpenHandle(path, FileMode.Create, FileAccess.Write, FileShare.ReadWrite);
    private readonly byte[] _buffer = new byte[bufferBytes];
    private int _buffered;

    public long Length { get; private set; }

    public void Append<T>(in T value)
        where T : unmanaged => Append(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    public void Append(Span<byte> bytes) => Append((ReadOnlySpan<byte>)bytes);

    public void Append(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            int count = Math.Min(bytes.Length, _buffer.Length - _buffered);
            bytes[..count].CopyTo(_buffer.AsSpan(_buffered));
            bytes = bytes[count..];
            (_buffered, Length) = (_buffered + count, Length + count);
            if (_buffered == _buffer.Length)
            {
                Flush();
            }
        }
    }

    public void Flush()
    {
        try
        {
            RandomAccess.Write(_file, _buffer.AsSpan(0, _buffered), Length - _buffered);
            _buffered = 0;
        }
        catch (ArgumentOutOfRangeException error)
        {
            // That is how .NET reports a limit on the size of files.
            throw new IOException($"{path}: {Errno.Describe(EFBIG)}", error);
        }
    }

    /// <summary>What has not been flushed is dropped.</summary>
    public void Dispose() => _file.Dispose();
}

/// <summary>Reads a file that no longer changes, through a cache of a fixed size. For one thread at a time.</summary>
internal sealed class CachedFile : IDisposable
{
    private const int PieceBytes = 64 << 10;

    private readonly SafeFileHandle _file;
    private readonly Mapping _cache;
    private readonly long[] _pieces;

    public CachedFile(string path, int cacheBytes = 4 * PieceBytes)
    {
        _file = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        Length = RandomAccess.GetLength(_file);
        _cache = Mapping.Anonymous(cacheBytes);
        _pieces = new long[cacheBytes / PieceBytes];
        Array.Fill(_pieces, -1);
    }

    public long Length { get; }

    public int CountOf<T>() => (int)(Length / Unsafe.SizeOf<T>());

    /// <summary>One item of a file that is an array.</summary>
    public T At<T>(long index)
        where T : unmanaged
    {
        T value = default;
        Read(index * Unsafe.SizeOf<T>(), MemoryMarshal.AsBytes(new Span<T>(ref value)));
        return value;
    }

    public void Read(long offset, Span<byte> destination)
    {
        while (!destination.IsEmpty)
        {
            Span<byte> rest = Piece(offset / PieceBytes)[(int)(offset % PieceBytes)..];
            int count = Math.Min(rest.Length, destination.Length);
            rest[..count].CopyTo(destination);
            destination = destination[count..];
            offset += count;
        }
    }

    public void Dispose()
    {
        _cache.Dispose();
        _file.Dispose();
    }

    /// <summary>Fills the buffer, or throws.</summary>
    public static void ReadExactly(SafeFileHandle file, long offset, Span<byte> destination)
    {
        for (int done = 0, count; done < destination.Length; done += count)
        {
            count = RandomAccess.Read(file, destination[done..], offset + done);
            if (count == 0)
            {
                throw new EndOfStreamException("An image or its record has shrunk.");
            }
        }
    }

    private Span<byte> Piece(long number)
    {
        int place = (int)(number % _pieces.Length);
        Span<byte> piece = _cache.Slice((long)place * PieceBytes, PieceBytes);
        if (_pieces[place] != number)
        {
            _pieces[place] = -1;
            ReadExactly(_file, number * PieceBytes, piece[..(int)Math.Clamp(Length - (number * PieceBytes), 1, PieceBytes)]);
            _pieces[place] = number;
        }
        return piece;
    }
}
