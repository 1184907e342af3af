namespace MiniVmm;

/// <summary>How a guest's kernel finds and drives its virtio devices.</summary>
public enum VirtioTransport
{
    /// <summary><see cref="Mmio"/> if the kernel can use it, and otherwise <see cref="Pci"/>.</summary>
    Auto,

    /// <summary>Virtio-mmio, which needs <c>CONFIG_VIRTIO_MMIO</c>.</summary>
    Mmio,

    /// <summary>Virtio-pci with MSI-X, which needs <c>CONFIG_VIRTIO_PCI</c> and <c>CONFIG_PCI_MSI</c>.</summary>
    Pci,
}

/// <summary>The spelling of each <see cref="VirtioTransport"/> on the command line and in the counters.</summary>
internal static class VirtioTransports
{
    public static VirtioTransport Parse(string text, string source) => text switch
    {
        "auto" => VirtioTransport.Auto,
        "mmio" => VirtioTransport.Mmio,
        "pci" => VirtioTransport.Pci,
        _ => throw new MiniVmmException($"{source}: '{text}' is not understood. Use auto, mmio or pci."),
    };
}
