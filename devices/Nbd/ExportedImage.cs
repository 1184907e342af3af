using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using Tmds.Linux;

namespace MiniVmm.Devices.Nbd;

/// <summary>Carries out NBD requests on an image, one at a time, and logs a failure as a disk would.</summary>
internal sealed unsafe class ExportedImage : IDisposable
{
    /// <summary>Several times what a client's cache may hold unwritten.</summary>
    public const long LowSpace = Sizes.GiB;

    private readonly Disposables _owned = new();
    private readonly DiskImage _image;
    private readonly DiskLog _log;
    private readonly Descriptor _file;
    private readonly Mapping _memory;
    private readonly StorageOperation _operation;
    private readonly ZeroingSupport _zeroing;

    public ExportedImage(DiskImage image, DiskLog log)
    {
        (_image, _log) = (image, log);
        _file = _owned.Add(image.Reopen());
        _memory = _owned.Add(Mapping.Anonymous(NbdConnection.MaxTransfer + sizeof(iovec)));
        _operation = new StorageOperation(0, (iovec*)(_memory.Start + NbdConnection.MaxTransfer));
        _zeroing = image.IsWritten ? image.Zeroing() : default;
        if (Native.inotify_init1(LibC.O_CLOEXEC | LibC.O_NONBLOCK) is >= 0 and var watch)
        {
            Changed = _owned.Add(new Descriptor(watch));
            _ = Native.inotify_add_watch(watch, $"/proc/self/fd/{_file.Number}", Native.IN_MODIFY);
        }
    }

    public NbdAbilities Abilities => !_image.IsWritten
        ? NbdAbilities.ReadOnly
        : NbdAbilities.Flush | NbdAbilities.WriteZeroes | (_zeroing.PunchHole ? NbdAbilities.Trim : NbdAbilities.None);

    public bool HasLostWrites => _log.HasLostWrites;

    /// <summary>Readable once anyone has changed the file, until <see cref="Inspect"/>. Null if the host has no watch to spare.</summary>
    public Descriptor? Changed { get; }

    /// <summary>Holds a write's data before <see cref="Perform"/>, and a read's after it.</summary>
    public Span<byte> Buffer => _memory.Slice(0, NbdConnection.MaxTransfer);

    public (long Length, bool IsShortOfSpace) Inspect()
    {
        Span<byte> events = stackalloc byte[256];
        while (Changed?.Read(events) > 0)
        {
        }
        if (_image.IsBlockDevice)
        {
            return (Math.Min(_image.Size, LibC.lseek(_file.Number, 0, LibC.SEEK_END)), false);
        }
        stat status = _file.Status();
        long* fileSystem = stackalloc long[16];
        long holes = _image.Size - ((long)status.st_blocks * 512);
        bool isShort = _image.IsWritten && Native.fstatfs(_file.Number, fileSystem) == 0 && fileSystem[1] * fileSystem[4] < Math.Min(holes, LowSpace);
        return (Math.Min(_image.Size, status.st_size), isShort);
    }

    public NbdError Perform(NbdRequest request) => request.Command switch
    {
        NbdCommand.Flush => Sync(),
        _ when request.Offset < 0 || request.Length > Math.Min(_image.Size - request.Offset, int.MaxValue) => NbdError.Invalid,
        NbdCommand.Read => Transfer(StorageCommand.Read, request),
        NbdCommand.Write => Transfer(StorageCommand.Write, request),
        NbdCommand.Trim or NbdCommand.WriteZeroes => Zero(request),
        _ => NbdError.Invalid,
    };

    public void Dispose() => _owned.Dispose();

    private NbdError Transfer(StorageCommand command, NbdRequest request)
    {
        for (int done = 0; done < request.Length; done += _operation.Result)
        {
            _operation.Begin(command, _file, request.Offset + done, (int)request.Length - done);
            _operation.AddBuffer(Buffer[done..(int)request.Length]);
            if (Run() <= 0)
            {
                return Fail();
            }
        }
        return NbdError.None;
    }

    private NbdError Sync()
    {
        _operation.Begin(StorageCommand.Sync, _file);
        return Run() == 0 ? NbdError.None : Fail();
    }

    /// <summary>Told that it is not supported, the client writes the zeros itself.</summary>
    private NbdError Zero(NbdRequest request)
    {
        bool punch = _zeroing.Punches(mayUnmap: !request.KeepAllocated);
        if (!(punch || _zeroing.ZeroRange) || (request.Offset | request.Length) % Math.Max(_zeroing.SectorSize, 1) != 0)
        {
            return NbdError.NotSupported;
        }
        _operation.Begin(punch ? StorageCommand.PunchHole : StorageCommand.ZeroRange, _zeroing.Through ?? _file, request.Offset, (int)request.Length);
        return Run() == 0 ? NbdError.None : Fail();
    }

    private int Run()
    {
        do
        {
            _operation.Perform();
        }
        while (_operation.Result == -LibC.EINTR);
        return _operation.Result;
    }

    private NbdError Fail()
    {
        _log.StorageFailed(_operation);
        return NbdError.Io;
    }
}
