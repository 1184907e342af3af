using System.Net.Sockets;
using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using Tmds.Linux;

namespace MiniVmm.Devices.Nbd;

/// <summary>
/// Offers an image to one emulator, which makes a disk of it. QEMU could open the file itself, but would give zeros for
/// what a shrunken image has lost, and would keep the reason for any error to itself.
/// </summary>
internal sealed class NbdServer : IDisposable
{
    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly EventFd _stop = new();
    private readonly Lock _reporting = new();
    private readonly ExportedImage _export;
    private readonly Thread _thread;
    private Action<ImageCondition>? _report;
    private ImageCondition _condition = ImageCondition.Sound;
    private long _requests;

    /// <summary>The caller keeps <paramref name="image"/> open for as long as this lives.</summary>
    public NbdServer(DiskImage image, ILogger log)
    {
        Image = image;
        _export = new ExportedImage(image, new DiskLog(log, image.Spec.Name));
        image.WarnOfUnusedBytes(log);
        Inspect();
        _listener.Bind(new UnixDomainSocketEndPoint($"\0{SocketName}"));
        _listener.Listen();
        _thread = new Thread(Run) { Name = "nbd", IsBackground = true };
        _thread.Start();
    }

    public DiskImage Image { get; }

    /// <summary>In the abstract namespace, so that nothing is left behind however we end.</summary>
    public string SocketName { get; } = $"minivmm-{Guid.NewGuid():N}";

    public bool CanDiscard => _export.Abilities.HasFlag(NbdAbilities.Trim);

    public bool HasLostWrites => _export.HasLostWrites;

    public long Requests => Volatile.Read(ref _requests);

    /// <summary>Reports the image's condition now, and whenever it changes.</summary>
    public void Watch(Action<ImageCondition> report)
    {
        lock (_reporting)
        {
            _report = report;
            report(_condition);
        }
    }

    /// <summary>End the client first, or this may wait for the rest of a request.</summary>
    public void Dispose()
    {
        _stop.Ring();
        _thread.Join();
        _listener.Dispose();
        _export.Dispose();
        _stop.Dispose();
    }

    // Such a socket has no permissions of its own. The credentials are a process, a user and a group.
    private static bool IsOurUser(Socket client)
    {
        Span<uint> credentials = stackalloc uint[3];
        client.GetRawSocketOption(LibC.SOL_SOCKET, LibC.SO_PEERCRED, MemoryMarshal.AsBytes(credentials));
        return credentials[1] == (uint)LibC.geteuid();
    }

    private void Run()
    {
        try
        {
            while (AwaitInput(WaitingFor(_listener)))
            {
                using Socket client = _listener.Accept();
                if (IsOurUser(client))
                {
                    Serve(client);
                    return;
                }
            }
        }
        catch (Exception error) when (error is IOException or SocketException or MiniVmmException)
        {
            // The emulator has ended, which is reported where it is watched. If it lives, its disk now gives errors.
        }
    }

    private void Serve(Socket client)
    {
        using var connection = new NbdConnection(client);
        PollSet input = WaitingFor(client);
        connection.Greet(Image.Size, _export.Abilities);
        while (AwaitInput(input) && connection.ReceiveRequest(_export.Buffer) is { Command: not NbdCommand.Disconnect } request)
        {
            connection.Reply(request, _export.Perform(request), _export.Buffer);
            Interlocked.Increment(ref _requests);
            if (_export.Changed is null)
            {
                Inspect();
            }
        }
    }

    private PollSet WaitingFor(Socket socket)
    {
        var input = new PollSet(3);
        input.Add(_stop);
        input.Add(_export.Changed);
        input.Add(socket.SafeHandle);
        return input;
    }

    /// <summary>False when it is time to stop.</summary>
    private bool AwaitInput(PollSet input)
    {
        do
        {
            input.Wait();
            if (input.IsReadable(1))
            {
                Inspect();
            }
        }
        while (!input.IsReadable(0) && !input.IsReadable(2));
        return !input.IsReadable(0);
    }

    private void Inspect()
    {
        (long length, bool isShortOfSpace) = _export.Inspect();
        if ((length, isShortOfSpace) != (_condition.Length, _condition.IsShortOfSpace))
        {
            lock (_reporting)
            {
                _condition = new ImageCondition(length, isShortOfSpace);
                _report?.Invoke(_condition);
            }
        }
    }
}
