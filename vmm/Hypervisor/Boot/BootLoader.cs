using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Firmware;
using MiniVmm.Plans;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Boot;

/// <summary>Stands in for firmware and boot loader, by Linux's 64-bit boot protocol. Once it is constructed, everything is known to fit.</summary>
internal sealed class BootLoader : IDisposable
{
    private readonly Blueprint _machine;
    private readonly FileStream _kernelFile;
    private readonly KernelImage _kernel;
    private readonly List<FileStream> _initrds = [];
    private readonly byte[] _commandLine;
    private readonly long _initrdSize;
    private readonly long _initrdAddress;

    public BootLoader(Blueprint machine)
    {
        _machine = machine;
        _kernelFile = Open(machine.Plan.KernelPath, "kernel");
        try
        {
            _kernel = new KernelImage(_kernelFile, machine.Plan.KernelPath);
            _initrds.AddRange(machine.Plan.InitrdPaths.Select(path => Open(path, "initrd")));
            _initrdSize = _initrds.Aggregate(0L, (end, initrd) => NextArchive(end) + initrd.Length);
            _initrdAddress = PlaceInitrd();
            _commandLine = FitCommandLine();
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public ulong Entry => _kernel.Layout.Entry;

    /// <summary>Reads a packed kernel through, in place of loading it.</summary>
    public void Verify() => _kernel.Verify();

    public void LoadInto(GuestMemory memory)
    {
        _kernel.LoadInto(memory);
        LoadInitrds(memory);
        Put<byte>(MemoryMap.CommandLine, _commandLine);
        Put(MemoryMap.ZeroPage, [ZeroPage()]);
        Put(MemoryMap.Gdt, LongMode.Gdt);
        Put<ulong>(MemoryMap.PageTables, LongMode.PageTables());
        Put<byte>(MemoryMap.AcpiTables, AcpiTables.Build(_machine));
        Put<byte>(MemoryMap.MpTable, MpTable.Build(_machine.Plan.CpuCount));
        Put(MemoryMap.ResetVector, PowerControl.ResetCode);

        void Put<T>(ulong address, ReadOnlySpan<T> values)
            where T : unmanaged
        {
            ReadOnlySpan<byte> bytes = MemoryMarshal.AsBytes(values);
            bytes.CopyTo(memory.Slice(new GuestAddress(address), bytes.Length));
        }
    }

    public void Dispose()
    {
        _kernel?.Dispose();
        _kernelFile.Dispose();
        _initrds.ForEach(initrd => initrd.Dispose());
    }

    /// <summary>Linux looks for each further archive on a 4-byte boundary.</summary>
    private static long NextArchive(long end) => (end + 3) & ~3;

    private static FileStream Open(string path, string role)
    {
        // Without O_NONBLOCK, opening a named pipe would wait for its writer.
        using Descriptor file = Descriptor.TryOpen(path, O_RDONLY | O_NONBLOCK) ?? throw Errno.Failure($"open the {role} '{path}'", $"Check the path given to --{role}.");
        mode_t mode = file.Status().st_mode;
        if (!S_ISREG(mode))
        {
            throw new MiniVmmException($"The {role} '{path}' is {(S_ISDIR(mode) ? "a folder" : "a pipe or a device")}. Give --{role} an ordinary file.");
        }

        var stream = new FileStream(new SafeFileHandle(file.Number, ownsHandle: true), FileAccess.Read, bufferSize: 0);
        file.SetHandleAsInvalid();
        return stream;
    }

    /// <summary>As high as the kernel can reach, which leaves it the most room to unpack itself.</summary>
    private long PlaceInitrd()
    {
        (KernelLayout layout, long lowRam) = (_kernel.Layout, (long)_machine.Ram[0].Size);
        string memory = Sizes.Format(_machine.Plan.MemoryBytes);
        if (layout.MemoryEnd > lowRam)
        {
            throw new MiniVmmException($"The kernel alone needs {Sizes.Format(layout.MemoryEnd)} of memory, and the guest has {memory}. Raise --memory.");
        }

        long reach = Math.Min(layout.Header.InitrdAddrMax, int.MaxValue) + 1L;
        long top = Math.Min(lowRam, reach);
        long address = (top - _initrdSize) & -Mapping.PageSize;
        if (_initrdSize > 0 && address < layout.MemoryEnd)
        {
            throw new MiniVmmException(
                $"The initrd is {Sizes.Format(_initrdSize)}, but the guest's {memory} of memory has room for {Sizes.Format(Math.Max(top - layout.MemoryEnd, 0))} beside the kernel. "
                + (top < reach ? "Raise --memory, or shrink the initrd." : "The kernel reaches no further: move files from the initrd to a disk."));
        }

        return _initrdSize > 0 ? address : 0;
    }

    private byte[] FitCommandLine()
    {
        byte[] text = Encoding.UTF8.GetBytes(KernelCommandLine.Compose(_machine));
        uint limit = Math.Min(_kernel.Layout.Header.CmdlineSize, MemoryMap.CommandLineRoom - 1);
        if (text.Contains((byte)0))
        {
            throw new MiniVmmException("The kernel command line holds a NUL character, at which it would be cut. Take it out.");
        }

        return text.Length <= limit
            ? text
            : throw new MiniVmmException($"The kernel command line is {text.Length} bytes with MiniVmm's own parameters, and this kernel takes {limit}. Shorten --cmdline.");
    }

    private void LoadInitrds(GuestMemory memory)
    {
        Span<byte> room = memory.Slice(new GuestAddress((ulong)_initrdAddress), (int)_initrdSize);
        long end = 0;
        foreach ((FileStream initrd, string path) in _initrds.Zip(_machine.Plan.InitrdPaths))
        {
            try
            {
                end = NextArchive(end);
                initrd.ReadExactly(room.Slice((int)end, (int)initrd.Length));
                end += initrd.Position;
            }
            catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
            {
                throw new MiniVmmException($"Cannot read the initrd '{path}': it changed, or its storage failed. Try again.", error);
            }
        }
    }

    private BootParams ZeroPage()
    {
        const byte UnregisteredLoader = 0xFF;
        var page = new BootParams
        {
            AcpiRsdpAddr = MemoryMap.AcpiTables,
            Hdr = _kernel.Layout.Header with
            {
                TypeOfLoader = UnregisteredLoader,
                CmdLinePtr = (uint)MemoryMap.CommandLine,
                RamdiskImage = (uint)_initrdAddress,
                RamdiskSize = (uint)_initrdSize,
            },
        };
        Describe(0, MemoryMap.FirmwareStart, BootE820Entry.Ram);
        Describe(MemoryMap.FirmwareStart, MemoryMap.FirmwareEnd, BootE820Entry.Reserved);
        foreach ((ulong start, ulong size) in _machine.Ram)
        {
            Describe(Math.Max(start, MemoryMap.FirmwareEnd), start + size, BootE820Entry.Ram);
        }

        return page;

        void Describe(ulong start, ulong end, uint type) => page.E820Table[page.E820Entries++] = new BootE820Entry(start, end - start, type);
    }
}
