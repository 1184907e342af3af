using System.Text.Json;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Staying;

/// <summary>
/// The folder in which one user's guests are listed, and which no other user can enter. Each guest has a record and a
/// socket there. Its process holds a lock on the record, so a name is free as soon as that process is gone.
/// </summary>
internal sealed class GuestFolder
{
    private const string RecordSuffix = ".json";
    private const int LongestName = 63;

    /// <summary>How long the news of a guest's end waits for somebody to ask.</summary>
    private static readonly TimeSpan Remembrance = TimeSpan.FromHours(1);

    private GuestFolder(string path) => Path = path;

    public string Path { get; }

    public static GuestFolder Open() => new(UsersFolder.Open());

    /// <summary>A name is also a host name, and part of a file's.</summary>
    public static void CheckName(string name)
    {
        bool isFit = name.Length is > 0 and <= LongestName
            && char.IsAsciiLetterOrDigit(name[0])
            && name.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '-' or '_' or '.');
        if (!isFit)
        {
            throw new MiniVmmException($"'{name}' cannot name a guest. Use up to {LongestName} letters, digits, dots, dashes and underscores, and begin with a letter or digit.");
        }
    }

    /// <summary>Null for a file that holds none.</summary>
    public static GuestRecord? Read(SafeFileHandle file)
    {
        byte[] json = new byte[RandomAccess.GetLength(file)];
        try
        {
            return JsonSerializer.Deserialize(json.AsSpan(0, RandomAccess.Read(file, json, 0)), GuestJson.Default.GuestRecord);
        }
        catch (JsonException)
        {
            return null;
        }
    }

    /// <summary>Whether the guest's process still lives. If not, this handle now has a shared lock.</summary>
    public static bool IsHeld(SafeFileHandle record) => Native.LockWholeFile((int)record.DangerousGetHandle(), Native.LOCK_SH | Native.LOCK_NB) < 0;

    public string RecordOf(string name) => $"{Path}/{name}{RecordSuffix}";

    public string SocketOf(string name) => $"{Path}/{name}.sock";

    /// <summary>Keeps other processes out, for the moment that it takes to read or change a record.</summary>
    public Descriptor Lock()
    {
        Descriptor folder = Descriptor.TryOpen(Path, O_RDONLY | O_DIRECTORY) ?? throw HostFiles.Failure(Path);
        while (Native.LockWholeFile(folder.Number, Native.LOCK_EX) < 0 && Errno.Last == EINTR)
        {
        }

        return folder;
    }

    /// <summary>The guests, by name. What dead ones have left is removed on the way.</summary>
    public List<GuestRecord> List()
    {
        using Descriptor locked = Lock();
        return Sweep();
    }

    /// <summary>As <see cref="List"/>, for a caller that holds the lock.</summary>
    public List<GuestRecord> Sweep()
    {
        List<GuestRecord> guests = [];
        foreach (string entry in HostFiles.List(Path).Order(StringComparer.Ordinal))
        {
            if (entry.EndsWith(RecordSuffix, StringComparison.Ordinal) && KeepOrRemove(entry[..^RecordSuffix.Length]) is { } guest)
            {
                guests.Add(guest);
            }
        }

        return guests;
    }

    /// <summary>The caller holds the lock.</summary>
    public void Remove(string name)
    {
        HostFiles.Remove(SocketOf(name));
        HostFiles.Remove(RecordOf(name));
    }

    private GuestRecord? KeepOrRemove(string name)
    {
        if (!HostFiles.Is(S_IFREG, RecordOf(name), followLink: false))
        {
            return null;
        }

        // A file that is no record may be the user's, in a folder of their choice.
        using SafeFileHandle file = HostFiles.Open(RecordOf(name), O_RDONLY);
        if (Read(file) is not { } record || record.Name != name)
        {
            return null;
        }

        bool isNews = record is { State: GuestState.Ended, Stays: true } && DateTimeOffset.UtcNow - record.Since < Remembrance;
        if (IsHeld(file) || isNews || record.State == GuestState.Cut)
        {
            return record;
        }

        Remove(name);
        return null;
    }
}
