using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Agent.Copying;

internal sealed class ArchiveWriter(Stream archive, CancellationToken cancellation)
{
    public async Task WriteEntryAsync(ArchiveEntry entry)
    {
        (byte[] name, byte[] target) = (ByteText.Encode(entry.Name), ByteText.Encode(entry.Target));
        if (Math.Max(name.Length, target.Length) > ArchiveFormat.MaxName)
        {
            throw new PathTooLongException($"a path would take over {ArchiveFormat.MaxName} bytes in the guest");
        }

        var header = new EntryHeader(entry.Kind, entry.Mode, entry.Seconds, entry.Nanoseconds, (ushort)name.Length, (ushort)target.Length);
        byte[] bytes = [.. Bytes(header), .. name, .. target];
        await archive.WriteAsync(bytes, cancellation).ConfigureAwait(false);
    }

    /// <summary>With no bytes, it ends the file at this offset.</summary>
    public async Task WriteExtentAsync(long offset, ReadOnlyMemory<byte> bytes)
    {
        await archive.WriteAsync(Bytes(new ExtentHeader(offset, bytes.Length)), cancellation).ConfigureAwait(false);
        await archive.WriteAsync(bytes, cancellation).ConfigureAwait(false);
    }

    public async Task EndAsync()
    {
        await WriteEntryAsync(new ArchiveEntry(EntryKind.End, "")).ConfigureAwait(false);
        await archive.FlushAsync(cancellation).ConfigureAwait(false);
    }

    private static byte[] Bytes<T>(T value)
        where T : struct => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();
}
