using System.Text;

namespace MiniVmm.Firmware;

/// <summary>The few terms of ACPI Machine Language that describe fixed devices (ACPI 6.5, chapter 20 and section 6.4).</summary>
internal static class Aml
{
    private const byte NameOp = 0x08;
    private const byte BytePrefix = 0x0A;
    private const byte StringPrefix = 0x0D;
    private const byte ScopeOp = 0x10;
    private const byte BufferOp = 0x11;
    private const byte PackageOp = 0x12;
    private const byte ExtOpPrefix = 0x5B;
    private const byte DeviceOp = 0x82;

    private const byte IoPortTag = 0x47;
    private const byte EndTag = 0x79;
    private const byte Memory32FixedTag = 0x86;
    private const byte ExtendedInterruptTag = 0x89;

    public static byte[] Name(string name, byte[] value) => [NameOp, .. Ascii(name), .. value];

    public static byte[] Byte(int value) => [BytePrefix, checked((byte)value)];

    public static byte[] Package(params byte[][] elements) => [PackageOp, .. WithLength([(byte)elements.Length, .. Join(elements)])];

    public static byte[] Scope(string name, IEnumerable<byte[]> terms) => [ScopeOp, .. WithLength([.. Ascii(name), .. Join(terms)])];

    public static byte[] Device(string name, string hardwareId, int uniqueId, params byte[][] resources)
    {
        byte[] template = [.. Join(resources), EndTag, 0];
        byte[] body =
        [
            .. Ascii(name),
            .. Name("_HID", [StringPrefix, .. Ascii(hardwareId), 0]),
            .. Name("_UID", Byte(uniqueId)),
            .. Name("_CRS", [BufferOp, .. WithLength([.. Byte(template.Length), .. template])]),
        ];
        return [ExtOpPrefix, DeviceOp, .. WithLength(body)];
    }

    public static byte[] Ports(ushort first, byte count)
    {
        const byte Decode16 = 1, Alignment = 1;
        return new TableWriter().U8(IoPortTag).U8(Decode16).U16(first).U16(first).U8(Alignment).U8(count).ToArray();
    }

    public static byte[] Memory(ulong address, uint size)
    {
        const byte Writable = 1;
        return new TableWriter().U8(Memory32FixedTag).U16(9).U8(Writable).U32(checked((uint)address)).U32(size).ToArray();
    }

    public static byte[] EdgeInterrupt(uint line, bool isShared = false)
    {
        const byte Consumer = 1, EdgeTriggered = 2, Shared = 8;
        return new TableWriter().U8(ExtendedInterruptTag).U16(6).U8(Consumer | EdgeTriggered | (isShared ? Shared : 0)).U8(1).U32(line).ToArray();
    }

    /// <summary>A length counts its own bytes. The first byte's top two bits say how many more follow.</summary>
    private static byte[] WithLength(byte[] body)
    {
        if (body.Length + 1 < 1 << 6)
        {
            return [(byte)(body.Length + 1), .. body];
        }

        int length = body.Length + 2;
        return [(byte)((1 << 6) | (length & 0xF)), checked((byte)(length >> 4)), .. body];
    }

    private static byte[] Ascii(string text) => Encoding.ASCII.GetBytes(text);

    private static IEnumerable<byte> Join(IEnumerable<byte[]> parts) => parts.SelectMany(part => part);
}
