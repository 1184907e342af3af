using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MiniVmm.Devices.FileSystem;

/// <summary>Plain data as its bytes in memory. That will do, since only the same build reads a checkpoint's memory.</summary>
internal static class SavedValues
{
    public static void WriteValue<T>(this BinaryWriter saved, T value)
        where T : struct => saved.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    public static T ReadValue<T>(this BinaryReader saved)
        where T : struct
    {
        Span<byte> bytes = stackalloc byte[Unsafe.SizeOf<T>()];
        saved.ReadExactly(bytes);
        return MemoryMarshal.Read<T>(bytes);
    }

    public static void WriteBytes(this BinaryWriter saved, ReadOnlySpan<byte> bytes)
    {
        saved.Write(bytes.Length);
        saved.Write(bytes);
    }

    public static byte[] ReadCountedBytes(this BinaryReader saved) => saved.ReadBytes(saved.ReadInt32());
}
