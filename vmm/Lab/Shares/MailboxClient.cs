using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Window;

namespace MiniVmm.Lab.Shares;

/// <summary>The lab's way to a share's server, which runs on the real host: one trip for each request, and no file system in between.</summary>
/// <param name="memory">One share's mailboxes, which it takes over.</param>
/// <param name="ring">Rings one of that share's bells.</param>
internal sealed class MailboxClient(Mapping memory, Action<int> ring) : IFileServer
{
    public const int SyncBell = 2;

    // Nearly every reply comes sooner than an emulated CPU could go to sleep and wake.
    private const long Spin = 3 * Clock.Millisecond;

    private readonly Lock _asking = new();
    private readonly Lock _syncing = new();

    public static MailboxClient Through(LabWindow window, int share) => new(
        window.Map(Mailbox.OffsetOf(share), Mailbox.PerShare * Mailbox.Bytes),
        bell => window.Ring(Mailbox.PortOf(share, bell)));

    public uint Serve(DescriptorChain chain)
    {
        bool isSync = FuseMessage.Waits(chain);
        var mailbox = new Mailbox(memory, isSync ? 1 : 0);
        lock (isSync ? _syncing : _asking)
        {
            if (!mailbox.TryAsk(chain))
            {
                return 0;
            }

            // At a closed gate, this only returns with the reply.
            ring(isSync ? SyncBell : Gates.Of(mailbox.Asked));
            if (!mailbox.IsAnswered)
            {
                Await(mailbox, spin: isSync ? 0 : Spin);
            }

            return mailbox.Collect(chain);
        }
    }

    public void Dispose() => memory.Dispose();

    private static void Await(Mailbox mailbox, long spin)
    {
        long deadline = Clock.Now + spin;
        while (!mailbox.IsAnswered)
        {
            if (Clock.Now > deadline)
            {
                Thread.Sleep(1);
            }
        }
    }
}
