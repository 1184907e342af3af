using System.Net.Sockets;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using MiniVmm.Text;
using static Tmds.Linux.LibC;

namespace MiniVmm.Staying;

/// <summary>Another process's way to a listed guest, good for one call. It stays with that guest, even if the name passes to another.</summary>
internal sealed class GuestConnection : IDisposable
{
    private readonly GuestFolder _folder;
    private readonly SafeFileHandle _record;
    private readonly NetworkStream? _stream;

    private GuestConnection(GuestFolder folder, GuestRecord record)
    {
        _folder = folder;
        Record = record;
        _record = HostFiles.Open(folder.RecordOf(record.Name), O_RDONLY);
        _stream = TryConnect(folder.SocketOf(record.Name));
    }

    /// <summary>As it was when this was opened.</summary>
    public GuestRecord Record { get; }

    /// <summary>What is left of the connection after the answer.</summary>
    public Stream Channel => _stream ?? Stream.Null;

    /// <exception cref="MiniVmmException">This user has no such guest.</exception>
    public static GuestConnection Open(string name)
    {
        GuestFolder.CheckName(name);
        var folder = GuestFolder.Open();
        using Descriptor locked = folder.Lock();
        List<GuestRecord> guests = folder.Sweep();
        GuestRecord record = guests.Find(guest => guest.Name == name) ?? throw Unknown(name, guests);
        if (record.Version != GuestRecord.ThisVersion)
        {
            throw new MiniVmmException($"Another version of MiniVmm started the guest '{name}'. Use that one, or end process {record.Pid}.");
        }

        return new GuestConnection(folder, record);
    }

    /// <exception cref="GuestEndedException">The guest has ended, or ends before it answers.</exception>
    /// <exception cref="MiniVmmException">It refuses.</exception>
    public async Task<GuestAnswer> CallAsync(GuestCall call, CancellationToken cancellation) =>
        await TryCallAsync(call, cancellation) ?? throw await DescribeEndAsync(cancellation);

    /// <summary>The same, with null for a guest that has ended.</summary>
    public async Task<GuestAnswer?> TryCallAsync(GuestCall call, CancellationToken cancellation)
    {
        if (_stream is null)
        {
            return null;
        }

        try
        {
            await GuestJson.SendAsync(_stream, call, GuestJson.Default.GuestCall, cancellation);
            GuestAnswer answer = await GuestJson.ReceiveAsync(_stream, GuestJson.Default.GuestAnswer, cancellation);
            return answer.Refusal is { } refusal ? throw new MiniVmmException(refusal) : answer;
        }
        catch (IOException)
        {
            return null;
        }
    }

    /// <summary>Waits until the guest's process has let go of all that it held. The record has no status if that was killed.</summary>
    public async Task<GuestRecord> WaitForEndAsync(CancellationToken cancellation)
    {
        int number = (int)_record.DangerousGetHandle();
        await Task.Factory.StartNew(AwaitLock, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default).WaitAsync(cancellation);
        return GuestFolder.Read(_record) ?? Record;

        void AwaitLock()
        {
            while (Native.LockWholeFile(number, Native.LOCK_SH) < 0 && Errno.Last == EINTR)
            {
            }
        }
    }

    /// <summary>For when the connection has closed too early.</summary>
    public async Task<GuestEndedException> DescribeEndAsync(CancellationToken cancellation)
    {
        GuestRecord last = await WaitForEndAsync(cancellation);
        return new GuestEndedException(last switch
        {
            { State: GuestState.Cut } => $"The guest '{last.Name}' has had its power cut. Bring it back with: minivmm start {last.Name}",
            { Status: null } => $"The guest '{last.Name}' has ended, since its process was killed.",
            _ => $"The guest '{last.Name}' has ended.\n{last.Words}".TrimEnd(),
        });
    }

    /// <summary>Removes the record of a guest that has ended, unless a new guest has the name by now.</summary>
    public void Forget()
    {
        using Descriptor locked = _folder.Lock();
        using var current = Descriptor.TryOpen(_folder.RecordOf(Record.Name), O_PATH);
        using Descriptor ours = Sockets.Duplicate(_record);
        if (current?.IsSameFileAs(ours) == true)
        {
            _folder.Remove(Record.Name);
        }
    }

    public void Dispose()
    {
        _stream?.Dispose();
        _record.Dispose();
    }

    private static MiniVmmException Unknown(string name, List<GuestRecord> guests)
    {
        string hint = Spelling.Nearest(name, [.. guests.Select(guest => guest.Name)]) is { } meant
            ? $"Did you mean '{meant}'?"
            : "'minivmm list' shows yours. Another user's can be reached only by that user.";
        return new MiniVmmException($"You have no guest named '{name}'. {hint}");
    }

    private static NetworkStream? TryConnect(string path)
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            socket.Connect(PrivateSocket.AddressOf(path));
            return new NetworkStream(socket, ownsSocket: true);
        }
        catch (SocketException)
        {
            socket.Dispose();
            return null;
        }
    }
}
