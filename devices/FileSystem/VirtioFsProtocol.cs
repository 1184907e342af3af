using System.Buffers.Binary;
using System.Text;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The standard virtio file system device (virtio 1.2, section 5.11), which carries FUSE.</summary>
internal sealed class VirtioFsProtocol : IShareProtocol
{
    public const int TagBytes = 36;

    public static VirtioFsProtocol Instance { get; } = new();

    public string Name => "virtio-fs";

    public DeviceType Type => DeviceType.Fs;

    public ulong Features => 0;

    /// <summary>The one for forgetting, which must never wait behind the others, and the one for requests.</summary>
    public int QueueCount => 2;

    public byte[] ConfigFor(string tag)
    {
        byte[] config = new byte[TagBytes + sizeof(uint)];
        Encoding.UTF8.GetBytes(tag, config.AsSpan(0, TagBytes));
        BinaryPrimitives.WriteInt32LittleEndian(config.AsSpan(TagBytes), QueueCount - 1);
        return config;
    }

    public bool Waits(DescriptorChain chain) => FuseMessage.Waits(chain);

    public uint TypeOf(DescriptorChain chain) => (uint)FuseMessage.OpcodeOf(chain);

    public string NameOfType(uint type) => TraceSpans.NameOf((Opcode)type);
}
