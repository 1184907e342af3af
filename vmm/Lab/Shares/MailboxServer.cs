using System.Numerics;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.Lab.Shares;

/// <summary>The real host's side of the shares of a machine in the lab: their mailboxes, and a thread that sleeps on the doorbell of each.</summary>
internal sealed class MailboxServer : IDisposable
{
    private const int StackBytes = 256 << 10;
    private const long ShortestSlice = 100 * Clock.Microsecond;
    private const long KeepPolicy = 0x8;

    private readonly Disposables _owned = new();
    private readonly List<Descriptor> _doorbells = [];
    private readonly List<Thread> _threads = [];
    private volatile bool _stopping;

    public unsafe MailboxServer(IReadOnlyList<IFileServer> servers)
    {
        // The size of a PCI device's memory is a power of two.
        Bytes = BitOperations.RoundUpToPowerOf2((uint)(servers.Count * Mailbox.PerShare * Mailbox.Bytes));
        Memory = _owned.Add(Descriptor.MemoryFile("minivmm-shares", Bytes));
        Mapping memory = _owned.Add(Mapping.Shared(Memory, Bytes));
        int* ends = stackalloc int[2];
        for (int index = 0; index < servers.Count * Mailbox.PerShare; index++)
        {
            Errno.Check(pipe2(ends, O_CLOEXEC), "create a pipe");
            (Descriptor rings, Mailbox mailbox, IFileServer server) = (_owned.Add(new Descriptor(ends[0])), new Mailbox(memory, index), servers[index / Mailbox.PerShare]);
            _doorbells.Add(_owned.Add(new Descriptor(ends[1])));
            _threads.Add(new Thread(() => Attend(rings, mailbox, server), StackBytes) { Name = "share-server", IsBackground = true });
            _threads[^1].Start();
        }
    }

    public Descriptor Memory { get; }

    public long Bytes { get; }

    /// <summary>For each mailbox, the pipe to write a byte to.</summary>
    public IReadOnlyList<Descriptor> Doorbells => _doorbells;

    public void Dispose()
    {
        _stopping = true;
        _doorbells.ForEach(doorbell => doorbell.Write([0]));
        _doorbells.Clear();
        _threads.ForEach(thread => thread.Join());
        _owned.Dispose();
    }

    /// <summary>The lab's CPUs spin while they wait for us, perhaps on every core. Since Linux 6.12, only a shorter slice than theirs gets a core at once.</summary>
    private static unsafe void AskForShortSlices()
    {
        const int AttributeBytes = 48, NiceBias = 20;
        long nice = NiceBias - FileCalls.Call(FileCall.Getpriority, 0);
        long* attributes = stackalloc long[] { AttributeBytes, KeepPolicy, (uint)nice, ShortestSlice, 0, 0 };
        FileCalls.Call(FileCall.SchedSetattr, 0, (long)attributes);
    }

    private void Attend(Descriptor rings, Mailbox mailbox, IFileServer server)
    {
        AskForShortSlices();
        var chain = new DescriptorChain();
        Span<byte> ring = stackalloc byte[1];
        while (rings.Read(ring) > 0 && !_stopping)
        {
            if (!mailbox.IsAnswered)
            {
                mailbox.Answer(server, chain);
            }
        }
    }
}
