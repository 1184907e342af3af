using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Wiring;

/// <summary>Answers a share's requests, which are FUSE's unless it translates. Any thread may call it, and one that waits for a sync holds up no other.</summary>
internal interface IFileServer : IDisposable
{
    /// <summary>Carries out the request in the chain's readable part, and returns the length of the reply in its writable part.</summary>
    uint Serve(DescriptorChain chain);
}
