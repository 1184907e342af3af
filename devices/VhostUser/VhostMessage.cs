using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.VhostUser;

/// <summary>A message, and the descriptors that came with it. Those that nobody takes are closed with it.</summary>
internal sealed class VhostMessage(MessageHeader header, byte[] payload, Queue<Descriptor> descriptors) : IDisposable
{
    public MessageHeader Header => header;

    public unsafe T Read<T>(int offset = 0)
        where T : unmanaged =>
        payload.Length - offset >= sizeof(T) ? MemoryMarshal.Read<T>(payload.AsSpan(offset)) : throw Violation("is too short");

    public Descriptor? TakeDescriptor() => descriptors.TryDequeue(out Descriptor? descriptor) ? descriptor : null;

    public MiniVmmException Violation(string what) => new($"The vhost-user message {header.Request} {what}.");

    public static byte[] Bytes<T>(T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();

    public void Dispose()
    {
        while (TakeDescriptor() is { } descriptor)
        {
            descriptor.Dispose();
        }
    }
}
