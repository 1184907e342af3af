using System.Net.Sockets;
using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;
using static Tmds.Linux.LibC;

namespace MiniVmm.Links;

/// <summary>
/// One link of this user's, held open. Its folder has the table and a socket for each guest, and no other user can enter
/// it. A link lasts while some process holds it, or while a guest that was cut may come back to it.
/// </summary>
internal sealed class LinkFolder : IDisposable
{
    private const string TableFile = "table";
    private const int Subnets = 256;

    private readonly string _parent;
    private readonly Descriptor _file;

    /// <summary>The caller holds the lock.</summary>
    private LinkFolder(string parent, string name, int flags)
    {
        _parent = parent;
        Name = name;
        _file = Descriptor.TryOpen($"{Path}/{TableFile}", O_RDWR | flags) ?? throw HostFiles.Failure($"{Path}/{TableFile}");
        Table = new LinkTable(_file);
    }

    public string Name { get; }

    public LinkTable Table { get; }

    private string Path => $"{_parent}/{Name}";

    /// <exception cref="MiniVmmException">It is no name for a link.</exception>
    public static void CheckName(string? name)
    {
        bool isFit = name is { Length: > 0 and <= LinkTable.LongestName }
            && char.IsAsciiLetterOrDigit(name[0])
            && name.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '-' or '_' or '.');
        if (!isFit)
        {
            throw new MiniVmmException(
                $"'{name}' cannot name a link. Use up to {LinkTable.LongestName} letters, digits, dots, dashes and underscores, and begin with a letter or digit.");
        }
    }

    /// <param name="name">The link's.</param>
    /// <param name="creates">Whether to make a link that is not there, or to refuse its name.</param>
    /// <param name="usersFolder">In place of this user's usual one.</param>
    public static LinkFolder Open(string name, bool creates, string? usersFolder = null)
    {
        CheckName(name);
        string parent = ParentIn(usersFolder);
        try
        {
            HostFiles.MakeFolder(parent);
            using Descriptor locked = Lock(parent);
            Dictionary<string, byte> subnets = Sweep(parent);
            bool exists = subnets.ContainsKey(name);
            if (!exists && !creates)
            {
                throw Unknown(name, [.. subnets.Keys]);
            }
            LinkFolder link = exists ? new LinkFolder(parent, name, flags: 0) : Create(parent, name, [.. subnets.Values]);
            link.Hold();
            return link;
        }
        catch (IOException error)
        {
            throw new MiniVmmException($"The link '{name}' cannot be kept in {error.Message}. Set {UsersFolder.Variable} to a folder of your own.", error);
        }
    }

    /// <summary>A guest that was cut will not come back, so no link waits for it any longer.</summary>
    public static void Forget(string guest, string? usersFolder = null)
    {
        string parent = ParentIn(usersFolder);
        if (Directory.Exists(parent))
        {
            using Descriptor locked = Lock(parent);
            Sweep(parent, forgotten: guest);
        }
    }

    /// <summary>Where the search for a free one of <paramref name="count"/> places begins, so that a name mostly gets the same.</summary>
    public static int FavouriteOf(string name, int count)
    {
        // FNV-1a.
        uint hash = 2_166_136_261;
        foreach (byte letter in Encoding.UTF8.GetBytes(name))
        {
            hash = (hash ^ letter) * 16_777_619;
        }
        return (int)(hash % count);
    }

    /// <summary>Keeps other processes from changing any of this user's links.</summary>
    public Descriptor Lock() => Lock(_parent);

    public string SocketOf(byte seat) => $"{Path}/{seat}.sock";

    public LinkAddress AddressOf(byte seat) => new(Table.Subnet, seat);

    /// <summary>Null unless a guest's process holds that seat. It succeeds also while that process stands still.</summary>
    public Socket? TryConnect(byte seat)
    {
        UnixDomainSocketEndPoint address = PrivateSocket.AddressOf(SocketOf(seat));
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            socket.Connect(address);
            return socket;
        }
        catch (SocketException)
        {
            socket.Dispose();
            return null;
        }
    }

    /// <summary>As the table has it, but a guest whose process was killed has left.</summary>
    public SeatState StateOf(byte seat)
    {
        SeatState state = Table.StateOf(seat);
        using Socket? alive = state == SeatState.Joined ? TryConnect(seat) : null;
        return state == SeatState.Joined && alive is null ? SeatState.Left : state;
    }

    public void Dispose()
    {
        if (_file.IsClosed)
        {
            return;
        }
        Close();
        try
        {
            using Descriptor locked = Lock();
            Sweep(_parent);
        }
        catch (IOException)
        {
            // Somebody has removed the folder.
        }
    }

    private static string ParentIn(string? usersFolder) => $"{usersFolder ?? UsersFolder.Open()}/links";

    private static Descriptor Lock(string parent)
    {
        Descriptor folder = Descriptor.TryOpen(parent, O_RDONLY | O_DIRECTORY) ?? throw HostFiles.Failure(parent);
        while (Native.LockWholeFile(folder.Number, Native.LOCK_EX) < 0 && Errno.Last == EINTR)
        {
        }
        return folder;
    }

    private static LinkFolder Create(string parent, string name, HashSet<byte> takenSubnets)
    {
        int favourite = FavouriteOf(name, Subnets);
        byte[] free = [.. Enumerable.Range(favourite, Subnets).Select(subnet => (byte)subnet).Except(takenSubnets)];
        if (free is [])
        {
            throw new MiniVmmException($"You have {Subnets} links, which is the most. Stop the guests of one that you no longer need.");
        }
        HostFiles.MakeFolder($"{parent}/{name}");
        var link = new LinkFolder(parent, name, O_CREAT);
        link.Table.Begin(free[0]);
        return link;
    }

    /// <summary>Removes the links that are over, and returns the subnet of each other. The caller holds the lock.</summary>
    private static Dictionary<string, byte> Sweep(string parent, string? forgotten = null)
    {
        Dictionary<string, byte> subnets = [];
        foreach (string name in HostFiles.List(parent).Where(name => File.Exists($"{parent}/{name}/{TableFile}")))
        {
            var link = new LinkFolder(parent, name, flags: 0);
            if (link.Lasts(forgotten))
            {
                subnets[name] = link.Table.Subnet;
            }
            else
            {
                Directory.Delete(link.Path, recursive: true);
            }
            link.Close();
        }
        return subnets;
    }

    private static MiniVmmException Unknown(string name, string[] links)
    {
        string remedy = links.Length == 0
            ? $"A link lasts while a guest is on it. Start one with --link {name}."
            : $"Use one of yours: {string.Join(", ", links.Order(StringComparer.Ordinal))}.";
        return new MiniVmmException($"You have no link named '{name}'. {remedy}");
    }

    private bool Lasts(string? forgotten)
    {
        bool isHeld = Native.LockWholeFile(_file.Number, Native.LOCK_EX | Native.LOCK_NB) < 0;
        if (Table.Version != LinkTable.ThisVersion)
        {
            return isHeld;
        }
        if (forgotten is not null && Table.Find(forgotten) is { } seat && Table.StateOf(seat) == SeatState.Cut)
        {
            Table.SetState(seat, SeatState.Left);
        }
        return isHeld || LinkTable.Seats.Any(each => Table.StateOf(each) == SeatState.Cut);
    }

    private void Hold()
    {
        if (Table.Version != LinkTable.ThisVersion)
        {
            Close();
            throw new MiniVmmException($"Another version of MiniVmm has guests on the link '{Name}'. Use that one, or choose another name.");
        }
        _ = Native.LockWholeFile(_file.Number, Native.LOCK_SH);
    }

    private void Close()
    {
        _ = Native.LockWholeFile(_file.Number, Native.LOCK_UN);
        Table.Dispose();
        _file.Dispose();
    }
}
