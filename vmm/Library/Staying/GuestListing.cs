using System.Net.Sockets;
using System.Text.Json;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Staying;

/// <summary>A name that this process holds for a guest, with its record and its socket.</summary>
internal sealed class GuestListing : IDisposable
{
    private const int StatusOfLoss = 125;

    private readonly GuestFolder _folder;
    private readonly SafeFileHandle _file;
    private readonly Lock _gate = new();

    private GuestListing(GuestFolder folder, string name)
    {
        _folder = folder;
        Record = new GuestRecord(name, GuestState.Starting, Environment.ProcessId, DateTimeOffset.UtcNow);

        // A new file, since whoever waited for the last guest of this name may still be reading that one's.
        folder.Remove(name);
        _file = HostFiles.Open(folder.RecordOf(name), O_RDWR | O_CREAT | O_EXCL);
        try
        {
            _ = Native.LockWholeFile((int)_file.DangerousGetHandle(), Native.LOCK_EX);
            Write();
            Listener = PrivateSocket.Listen(folder.SocketOf(name));
        }
        catch
        {
            folder.Remove(name);
            _file.Dispose();
            throw;
        }
    }

    public GuestRecord Record { get; private set; }

    public Socket Listener { get; }

    /// <summary>Call it before the process is confined.</summary>
    /// <exception cref="MiniVmmException">The name is in use, or is none.</exception>
    public static GuestListing Claim(string name)
    {
        GuestFolder.CheckName(name);
        var folder = GuestFolder.Open();
        using Descriptor locked = folder.Lock();
        if (folder.Sweep().Find(guest => guest.Name == name) is { } other && IsAlive(folder, name))
        {
            throw new MiniVmmException($"The name '{name}' is in use, by the guest of process {other.Pid}. Choose another, or end that one: minivmm stop {name}");
        }

        return new GuestListing(folder, name);
    }

    /// <summary>For a guest that was given no name. It runs just as well unlisted, so this gives null in place of an error.</summary>
    public static GuestListing? TryClaimAny()
    {
        try
        {
            return Claim($"run-{Environment.ProcessId}");
        }
        catch (Exception error) when (error is MiniVmmException or IOException)
        {
            return null;
        }
    }

    public void Update(Func<GuestRecord, GuestRecord> change) => WithFolder(() =>
    {
        Record = change(Record);
        Write();
    });

    /// <summary>Leaves the verdict for <c>stop</c>.</summary>
    public void End(int status, string words) => Update(record => record with
    {
        State = record.State == GuestState.Cut ? GuestState.Cut : GuestState.Ended,
        Since = DateTimeOffset.UtcNow,
        Status = status,
        Words = words,
    });

    /// <summary>The same for a guest whose own caller hears of all else.</summary>
    public void End(MiniVmmException? loss) => End(loss is null ? 0 : StatusOfLoss, loss is null ? "" : $"minivmm: {loss.Message}\n");

    /// <summary>Frees the name.</summary>
    public void Dispose()
    {
        WithFolder(() =>
        {
            Listener.Dispose();
            if (!Record.Stays)
            {
                _folder.Remove(Record.Name);
            }
        });
        Listener.Dispose();
        _file.Dispose();
    }

    private static bool IsAlive(GuestFolder folder, string name)
    {
        using SafeFileHandle record = HostFiles.Open(folder.RecordOf(name), O_RDONLY);
        return GuestFolder.IsHeld(record);
    }

    private void WithFolder(Action work)
    {
        lock (_gate)
        {
            try
            {
                using Descriptor locked = _folder.Lock();
                if (!_file.IsClosed)
                {
                    work();
                }
            }
            catch (IOException)
            {
                // The folder was removed or is full. That is no reason to end the guest.
            }
        }
    }

    private void Write()
    {
        byte[] json = JsonSerializer.SerializeToUtf8Bytes(Record, GuestJson.Default.GuestRecord);
        RandomAccess.Write(_file, json, 0);
        RandomAccess.SetLength(_file, json.Length);
    }
}
