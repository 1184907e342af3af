using System.Buffers.Binary;
using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.NineP;

/// <summary>9p over virtio: one queue, and the tag in the configuration.</summary>
internal sealed class NinePProtocol : IShareProtocol
{
    public static NinePProtocol Instance { get; } = new();

    public string Name => "9p";

    public DeviceType Type => DeviceType.NineP;

    public ulong Features => NinePSpec.MountTagFeature;

    public int QueueCount => 1;

    public byte[] ConfigFor(string tag)
    {
        byte[] config = [0, 0, .. Encoding.UTF8.GetBytes(tag)];
        BinaryPrimitives.WriteUInt16LittleEndian(config, (ushort)(config.Length - sizeof(ushort)));
        return config;
    }

    /// <summary>A flush waits behind the syncs, since Linux frees a request once its flush has been answered.</summary>
    public bool Waits(DescriptorChain chain) => NinePMessage.TypeOf(chain) is MessageType.Fsync or MessageType.Flush;

    public uint TypeOf(DescriptorChain chain) => (uint)NinePMessage.TypeOf(chain);

    public string NameOfType(uint type) => TraceSpans.NameOf((MessageType)type);
}
