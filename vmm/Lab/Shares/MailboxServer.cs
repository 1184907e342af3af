using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Window;

namespace MiniVmm.Lab.Shares;

/// <summary>The real host's side of one share of a machine in the lab: a thread that sleeps on the bell of each of its mailboxes.</summary>
internal sealed class MailboxServer : IDisposable
{
    private const int StackBytes = 256 << 10;
    private const long ShortestSlice = 100 * Clock.Microsecond;
    private const long KeepPolicy = 0x8;

    private readonly int _share;
    private readonly IFileServer _server;
    private readonly Mapping _memory;
    private readonly KernelPipe _requestBell = new(blocks: true);
    private readonly KernelPipe _syncBell = new(blocks: true);
    private readonly Gates _gates = new();
    private readonly Thread[] _threads;
    private uint _unansweredAtLastLook;
    private volatile bool _stopping;

    public MailboxServer(HostWindow window, int share, IFileServer server)
    {
        _share = share;
        _server = server;
        _memory = Mapping.Shared(window.Memory, Mailbox.PerShare * Mailbox.Bytes, Mailbox.OffsetOf(share));
        _threads = [Attend(_requestBell, AnswerRequest), Attend(_syncBell, AnswerSync)];
    }

    /// <summary>For when cores are short. With one to spare, the lab hears of a reply sooner by spinning.</summary>
    public bool UsesGates { get; set; }

    public IEnumerable<string> EmulatorArguments => Enumerable.Range(0, Mailbox.BellsPerShare).SelectMany(BellDevice);

    /// <summary>The pipe that the emulator writes a byte to.</summary>
    public Descriptor Bell(int bell) => bell == MailboxClient.SyncBell ? _syncBell.Writer : _requestBell.Writer;

    /// <summary>
    /// Call it every few tens of milliseconds. The whole emulator stands still at a closed gate, so a request that takes long,
    /// as on a slow disk, is waited for inside the lab instead.
    /// </summary>
    public void ReleaseStraggler()
    {
        var mailbox = new Mailbox(_memory, 0);
        uint request = mailbox.Asked;
        if (mailbox.IsAnswered)
        {
            return;
        }

        if (request == _unansweredAtLastLook)
        {
            _gates.Open(request);
        }

        _unansweredAtLastLook = request;
    }

    public void Dispose()
    {
        if (_stopping)
        {
            return;
        }

        _stopping = true;
        _requestBell.Writer.Write([0]);
        _syncBell.Writer.Write([0]);
        foreach (Thread thread in _threads)
        {
            thread.Join();
        }

        _gates.Dispose();
        _requestBell.Dispose();
        _syncBell.Dispose();
        _memory.Dispose();
    }

    /// <summary>Every core may be taken when a bell rings. Since Linux 6.12, only a shorter slice than the others' gets one at once.</summary>
    private static unsafe void AskForShortSlices()
    {
        const int AttributeBytes = 48, NiceBias = 20;
        long nice = NiceBias - FileCalls.Call(FileCall.Getpriority, 0);
        long* attributes = stackalloc long[] { AttributeBytes, KeepPolicy, (uint)nice, ShortestSlice, 0, 0 };
        FileCalls.Call(FileCall.SchedSetattr, 0, (long)attributes);
    }

    private string[] BellDevice(int bell)
    {
        int port = Mailbox.PortOf(_share, bell);
        string gate = bell == MailboxClient.SyncBell ? "" : $",logappend=on,logfile={HostWindow.PathOf(_gates.Log(bell))}";
        return
        [
            "-chardev", $"file,id=bell{port},append=on,path={HostWindow.PathOf(Bell(bell))}{gate}",
            "-device", $"isa-debugcon,chardev=bell{port},iobase={port}",
        ];
    }

    private Thread Attend(KernelPipe bell, Action<DescriptorChain> answer)
    {
        var thread = new Thread(Run, StackBytes) { Name = "share-server", IsBackground = true };
        thread.Start();
        return thread;

        void Run()
        {
            AskForShortSlices();
            var chain = new DescriptorChain();
            Span<byte> ring = stackalloc byte[1];
            while (bell.Reader.Read(ring) > 0 && !_stopping)
            {
                answer(chain);
            }
        }
    }

    private void AnswerRequest(DescriptorChain chain)
    {
        var mailbox = new Mailbox(_memory, 0);
        if (mailbox.IsAnswered)
        {
            return;
        }

        // The next request may follow the reply at once.
        uint request = mailbox.Asked;
        if (UsesGates)
        {
            _gates.Close(request + 1);
        }

        mailbox.Answer(_server, chain);
        _gates.Open(request);
    }

    private void AnswerSync(DescriptorChain chain)
    {
        var mailbox = new Mailbox(_memory, 1);
        if (!mailbox.IsAnswered)
        {
            mailbox.Answer(_server, chain);
        }
    }
}
