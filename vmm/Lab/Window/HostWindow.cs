using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Lab.Window;

/// <summary>The real host's side of <see cref="WindowLayout">the window</see>. Each run has a new one, also in a restored lab.</summary>
internal sealed class HostWindow : IDisposable
{
    private readonly KernelPipe _hostBell = new(blocks: false);
    private readonly KernelPipe _labBell = new(blocks: false);

    /// <summary>It takes up only the pages that are used.</summary>
    public Descriptor Memory { get; } = Descriptor.MemoryFile("minivmm-window", WindowLayout.Bytes);

    /// <summary>Has the emulator open a descriptor of ours.</summary>
    public static string PathOf(Descriptor ours) => $"/proc/{Environment.ProcessId}/fd/{ours.Number}";

    /// <summary>
    /// The memory is a DIMM that the lab's kernel leaves alone. QEMU would not restore a saved lab that has a PCI device's shared memory,
    /// and finding one that is added later would slow every start.
    /// </summary>
    public string[] EmulatorArguments(long ramBytes) =>
    [
        "-object", $"memory-backend-file,id=window,share=on,size={WindowLayout.Bytes},mem-path={PathOf(Memory)}",
        "-device", $"pc-dimm,memdev=window,addr={WindowLayout.AddressAbove(ramBytes)}",
        "-chardev", $"file,id=host-bell,append=on,path={PathOf(_hostBell.Writer)}",
        "-device", $"isa-debugcon,chardev=host-bell,iobase={WindowLayout.DuctBellPort}",
        "-chardev", $"pipe,id=lab-bell,path={PathOf(_labBell.Reader)}",
        "-device", $"virtserialport,chardev=lab-bell,nr={WindowLayout.LabBellNumber}",
    ];

    /// <summary>Starts to carry the bytes of these sockets, of which it keeps copies. Dispose of it before the window.</summary>
    /// <param name="sockets">The host's end of each stream, or null for one that is not used.</param>
    public DuctPump StartPump(IEnumerable<SafeHandle?> sockets) => new(
        Mapping.Shared(Memory, WindowLayout.MailboxesStart),
        WindowSide.Host,
        sockets,
        _hostBell.Reader,
        ringOtherSide: () => _labBell.Writer.Write([0]));

    /// <summary>Has a busy CPU of the lab take at most one timer interrupt in each <paramref name="gap"/>. Zero leaves its timers exact.</summary>
    public unsafe void PaceTimers(TimeSpan gap)
    {
        using Mapping page = Mapping.Shared(Memory, Mapping.PageSize, WindowLayout.TimerGap);
        Volatile.Write(ref *(uint*)page.Start, (uint)gap.TotalNanoseconds);
    }

    public void Dispose()
    {
        _hostBell.Dispose();
        _labBell.Dispose();
        Memory.Dispose();
    }
}
