using System.Text;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>The one-line files of sysfs and procfs.</summary>
internal static class KernelText
{
    /// <summary>Empty where the file is missing or hidden, as it may be in a container.</summary>
    public static string Read(string path)
    {
        using var file = Descriptor.TryOpen(path, LibC.O_RDONLY);
        Span<byte> text = stackalloc byte[Mapping.PageSize];
        return Encoding.ASCII.GetString(text[..Math.Max(file?.Read(text) ?? 0, 0)]).Trim();
    }
}
