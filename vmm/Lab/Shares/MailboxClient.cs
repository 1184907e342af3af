using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.Lab.Shares;

/// <summary>The lab's way to a share's server, which runs on the real host: one trip for each request, and no file system in between.</summary>
internal sealed class MailboxClient : IFileServer
{
    // Nearly every reply comes sooner than an emulated CPU could go to sleep and wake.
    private const long Spin = 3 * Clock.Millisecond;

    private const string SharedMemoryDevice = "0x1af4:0x1110";

    private readonly Lock[] _locks = [new(), new()];
    private readonly Mapping _memory;
    private readonly Action<int> _ring;
    private readonly IDisposable? _doorbells;

    /// <summary>Takes over one share's mailboxes, and whatever <paramref name="ring"/> needs to ring the first or the second.</summary>
    public MailboxClient(Mapping memory, Action<int> ring, IDisposable? doorbells = null) => (_memory, _ring, _doorbells) = (memory, ring, doorbells);

    public static MailboxClient InLab(int share)
    {
        string? device = Directory.EnumerateDirectories("/sys/bus/pci/devices")
            .FirstOrDefault(folder => $"{KernelText.Read($"{folder}/vendor")}:{KernelText.Read($"{folder}/device")}" == SharedMemoryDevice);
        using Descriptor window = Descriptor.TryOpen($"{device}/resource2", O_RDWR) ?? throw Errno.Failure("reach the shares from the lab", "Its QEMU needs the ivshmem-plain device.");
        Descriptor ports = Descriptor.TryOpen("/dev/port", O_WRONLY) ?? throw Errno.Failure("reach the shares from the lab", "Its kernel needs CONFIG_DEVPORT.");
        int first = share * Mailbox.PerShare;
        var memory = Mapping.Shared(window, Mailbox.PerShare * Mailbox.Bytes, (long)first * Mailbox.Bytes);
        return new MailboxClient(memory, index => WritePort(ports, Mailbox.FirstPort + first + index), ports);
    }

    public uint Serve(DescriptorChain chain)
    {
        bool waits = FuseMessage.Waits(chain);
        int index = waits ? 1 : 0;
        var mailbox = new Mailbox(_memory, index);
        lock (_locks[index])
        {
            if (!mailbox.TryAsk(chain))
            {
                return 0;
            }
            _ring(index);
            for (long deadline = Clock.Now + (waits ? 0 : Spin); !mailbox.IsAnswered;)
            {
                if (Clock.Now > deadline)
                {
                    Thread.Sleep(1);
                }
            }
            return mailbox.Collect(chain);
        }
    }

    public void Dispose()
    {
        _memory.Dispose();
        _doorbells?.Dispose();
    }

    private static unsafe void WritePort(Descriptor ports, int port)
    {
        byte any = 0;
        _ = pwrite(ports.Number, &any, 1, port);
    }
}
