using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Saving;

/// <summary>Reads the record that a <see cref="StateWriter"/> wrote, and reaches its bulk data.</summary>
internal sealed class StateReader : BinaryReader
{
    private readonly SafeFileHandle _file;
    private readonly long _bulkEnd;

    /// <summary>Borrows <paramref name="file"/>.</summary>
    public StateReader(SafeFileHandle file)
        : base(new MemoryStream())
    {
        _file = file;
        using var heading = new BinaryReader(new MemoryStream(ReadAt(0, Mapping.PageSize)));
        if (heading.ReadString() != StateWriter.Format)
        {
            throw new InvalidDataException("The state is of another format.");
        }

        _bulkEnd = heading.ReadInt64();
        BaseStream.Write(ReadAt(_bulkEnd, heading.ReadInt32()));
        BaseStream.Position = 0;
    }

    public byte[] ReadAt(long position, int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        byte[] bytes = new byte[length];
        if (RandomAccess.Read(_file, bytes, position) != length)
        {
            throw new EndOfStreamException("The state is cut short.");
        }

        return bytes;
    }

    /// <summary>Puts bulk data in place of a range of <paramref name="memory"/>, copy-on-write.</summary>
    public void Map(long position, Mapping memory, long offset, long length)
    {
        // A page past the file's end would only show by a fault, much later.
        ArgumentOutOfRangeException.ThrowIfGreaterThan(position, _bulkEnd - length);
        memory.MapCopyOf(_file, position, offset, length);
    }
}
