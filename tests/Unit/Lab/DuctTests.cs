using System.Net.Sockets;
using System.Security.Cryptography;
using MiniVmm.Devices.Host;
using MiniVmm.Lab.Window;

namespace MiniVmm.UnitTests.Lab;

/// <summary>Both pumps of a window, with no emulator between them.</summary>
public sealed class DuctTests : IDisposable
{
    private const int Hang = 60_000;
    private const int Console = 0, Channel = 1;

    private readonly Disposables _owned = new();
    private readonly NetworkStream[] _user = new NetworkStream[2], _guest = new NetworkStream[2];
    private readonly DuctPump _host, _lab;

    public DuctTests()
    {
        Descriptor memory = _owned.Add(Descriptor.MemoryFile("window", WindowLayout.MailboxesStart));
        EventFd hostBell = _owned.Add(new EventFd()), labBell = _owned.Add(new EventFd());
        _host = Start(memory, WindowSide.Host, _user, hostBell, labBell);
        _lab = Start(memory, WindowSide.Lab, _guest, labBell, hostBell);
    }

    public void Dispose() => _owned.Dispose();

    [Fact(Timeout = Hang)]
    public async Task A_console_that_is_not_read_holds_up_only_its_writer_and_loses_nothing()
    {
        byte[] said = RandomNumberGenerator.GetBytes(8 << 20);
        Task saying = SayAsync(_guest[Console], said);

        Task sending = SayAsync(_guest[Channel], said);
        Assert.Equal(said, await HearAsync(_user[Channel]));

        Assert.False(saying.IsCompleted);
        Assert.Equal(said, await HearAsync(_user[Console]));
        await Task.WhenAll(saying, sending);
    }

    [Fact(Timeout = Hang)]
    public async Task No_wake_up_is_lost_in_many_small_exchanges()
    {
        _ = _guest[Channel].CopyToAsync(_guest[Channel]);
        byte[] echo = new byte[sizeof(int)];
        for (int round = 0; round < 5000; round++)
        {
            await _user[Channel].WriteAsync(BitConverter.GetBytes(round));
            await _user[Channel].ReadExactlyAsync(echo);
            Assert.Equal(round, BitConverter.ToInt32(echo));
        }
    }

    [Fact(Timeout = Hang)]
    public async Task When_the_other_side_vanishes_everything_ends_after_its_last_words()
    {
        await _guest[Console].WriteAsync("last"u8.ToArray());

        _lab.Dispose();
        _host.NoteOtherSideIsGone();

        Assert.Equal("last"u8.ToArray(), await HearAsync(_user[Console]));
        Assert.Empty(await HearAsync(_user[Channel]));
    }

    private static async Task SayAsync(NetworkStream stream, byte[] bytes)
    {
        await stream.WriteAsync(bytes);
        stream.Socket.Shutdown(SocketShutdown.Send);
    }

    private static async Task<byte[]> HearAsync(Stream stream)
    {
        using var heard = new MemoryStream();
        await stream.CopyToAsync(heard);
        return heard.ToArray();
    }

    private DuctPump Start(Descriptor memory, WindowSide side, NetworkStream[] streams, EventFd bell, EventFd otherBell)
    {
        var pumped = new Socket[streams.Length];
        for (int index = 0; index < streams.Length; index++)
        {
            (Socket near, pumped[index]) = SocketPair.Create();
            streams[index] = _owned.Add(new NetworkStream(near, ownsSocket: true));
            _owned.Add(pumped[index]);
        }

        var mapping = Mapping.Shared(memory, WindowLayout.MailboxesStart);
        return _owned.Add(new DuctPump(mapping, side, pumped.Select(socket => socket.SafeHandle), bell, otherBell.Ring));
    }
}
