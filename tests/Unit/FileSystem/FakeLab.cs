using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Shares;
using MiniVmm.Lab.Window;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>Both ends of one share's mailboxes, with no emulator between them.</summary>
internal sealed class FakeLab : IDisposable
{
    private readonly HostWindow _window = new();
    private readonly MailboxServer _host;

    public FakeLab(IFileServer server)
    {
        _host = new MailboxServer(_window, share: 0, server);
        var mailboxes = Mapping.Shared(_window.Memory, Mailbox.PerShare * Mailbox.Bytes, Mailbox.OffsetOf(share: 0));
        Client = new MailboxClient(mailboxes, bell => _host.Bell(bell).Write([0]));
    }

    public MailboxClient Client { get; }

    public void Dispose()
    {
        Client.Dispose();
        _host.Dispose();
        _window.Dispose();
    }
}
