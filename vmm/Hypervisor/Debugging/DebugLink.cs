using System.Buffers.Binary;

namespace MiniVmm.Debugging;

/// <summary>
/// One stream carries one client after another, from the listener on the real host to the server beside the machine. It is cut into pieces,
/// each behind its length. An empty piece says that the client has gone, and the server answers with one when it has nothing more for it.
/// </summary>
internal static class DebugLink
{
    public static byte[] Piece(ReadOnlySpan<byte> bytes) => [(byte)bytes.Length, checked((byte)(bytes.Length >> 8)), .. bytes];

    /// <summary>Null at the link's end.</summary>
    public static async Task<byte[]?> ReadAsync(Stream link)
    {
        try
        {
            byte[] length = new byte[sizeof(ushort)];
            await link.ReadExactlyAsync(length).ConfigureAwait(false);
            byte[] piece = new byte[BinaryPrimitives.ReadUInt16LittleEndian(length)];
            await link.ReadExactlyAsync(piece).ConfigureAwait(false);
            return piece;
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            return null;
        }
    }
}
