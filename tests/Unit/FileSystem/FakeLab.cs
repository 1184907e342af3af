using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Shares;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>Both ends of one share's mailboxes, with no emulator between them.</summary>
internal sealed class FakeLab : IDisposable
{
    private readonly MailboxServer _host;

    public FakeLab(IFileServer server)
    {
        _host = new MailboxServer([server]);
        Client = new MailboxClient(Mapping.Shared(_host.Memory, _host.Bytes), index => _host.Doorbells[index].Write([0]));
    }

    public MailboxClient Client { get; }

    public void Dispose()
    {
        Client.Dispose();
        _host.Dispose();
    }
}
