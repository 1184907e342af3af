using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Lab.Window;

/// <summary>The lab's side of <see cref="WindowLayout">the window</see>.</summary>
/// <param name="address">Its physical address.</param>
internal sealed class LabWindow(long address) : IDisposable
{
    private readonly Descriptor _memory = Open("/dev/mem", O_RDWR);
    private readonly Descriptor _ports = Open("/dev/port", O_WRONLY);
    private readonly Descriptor _bell = Open(
        Directory.EnumerateFiles("/dev", $"vport*p{WindowLayout.LabBellNumber}").FirstOrDefault("/dev/vport"), O_RDWR | O_NONBLOCK);

    public Mapping Map(long offset, long length) => Mapping.Shared(_memory, length, address + offset);

    /// <summary>The emulator passes it on before this returns.</summary>
    public unsafe void Ring(int port)
    {
        byte any = 0;
        _ = pwrite(_ports.Number, &any, 1, port);
    }

    /// <inheritdoc cref="HostWindow.StartPump"/>
    public DuctPump StartPump(IEnumerable<SafeHandle?> sockets) => new(
        Map(offset: 0, WindowLayout.MailboxesStart),
        WindowSide.Lab,
        sockets,
        _bell,
        ringOtherSide: () => Ring(WindowLayout.DuctBellPort));

    public void Dispose()
    {
        _bell.Dispose();
        _ports.Dispose();
        _memory.Dispose();
    }

    private static Descriptor Open(string path, int flags) =>
        Descriptor.TryOpen(path, flags) ?? throw Errno.Failure($"open {path} in the lab", "Run 'minivmm kit --prune', and try again.");
}
