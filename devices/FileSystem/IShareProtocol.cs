using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.FileSystem;

/// <summary>What a share's device must know of the protocol that its guest speaks.</summary>
internal interface IShareProtocol
{
    /// <summary>As <c>--stats</c> spells it.</summary>
    string Name { get; }

    DeviceType Type { get; }

    ulong Features { get; }

    /// <summary>The last queue is the one for requests.</summary>
    int QueueCount { get; }

    byte[] ConfigFor(string tag);

    /// <summary>Whether the request is one that is expected to wait for the host's storage.</summary>
    bool Waits(DescriptorChain chain);

    /// <summary>For a trace.</summary>
    uint TypeOf(DescriptorChain chain);

    string NameOfType(uint type);
}
