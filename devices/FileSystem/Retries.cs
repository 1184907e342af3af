using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The guest's threads that are repeating a call. Told ESTALE, Linux looks the whole path up again and tries once more,
/// and a second ESTALE would reach the program. So the file that such a lookup finds is kept until the call is made,
/// whatever the host does to its name meanwhile.
/// </summary>
internal sealed class Retries(SharedFolder share, FuseMessage message)
{
    private const int MostThreads = 64;

    // A repeated stat ends with a lookup, so nothing says that it is over.
    private const int MostLookups = 256;

    private readonly Retry[] _retries = new Retry[MostThreads];
    private int _count;
    private int _hand;

    /// <summary>Whether the request's thread has been told ESTALE, and has yet to make its call again.</summary>
    public bool IsRepeating => Place >= 0;

    private int Place
    {
        get
        {
            int place = _count - 1;
            while (place >= 0 && _retries[place].Thread != message.Header.Pid)
            {
                place--;
            }
            return place;
        }
    }

    /// <summary>Whether the thread has just been sent to look the node up, so that it must be taken as it is.</summary>
    public bool HasChecked(Node node) =>
        Place is >= 0 and var place && (_retries[place].Found == node.Id || _retries[place].Doubted == node.Id);

    /// <summary>Returns the error that makes the guest look the node up again.</summary>
    public int Doubt(Node node)
    {
        Begin().Doubted = node.Id;
        return -ESTALE;
    }

    /// <summary>Notes what a repeating thread's lookup has found. A folder keeps its descriptor by itself.</summary>
    public void Keep(Node node)
    {
        ref Retry retry = ref _retries[Place];
        bool isHeld = !node.IsFolder && node.Descriptor >= 0 && share.Descriptors.TryHold(node);
        LetGo(retry);
        retry.Found = node.Id;
        retry.IsHeld = isHeld;
    }

    /// <summary>Call it at the end of each request.</summary>
    public void Note(int result)
    {
        // What is under a root is taken never to change.
        if (result == -ESTALE && share.Kind != ShareKind.Root)
        {
            Begin().Lookups = 0;
        }
        else if (Place is >= 0 and var place && IsOver(ref _retries[place]))
        {
            LetGo(_retries[place]);
            _retries[place] = _retries[--_count];
        }
    }

    private bool IsOver(ref Retry retry) => message.Header.Opcode switch
    {
        Opcode.Lookup => ++retry.Lookups > MostLookups,
        Opcode.Getattr or Opcode.Readlink or Opcode.Getxattr => false,
        Opcode.Forget or Opcode.BatchForget or Opcode.Release or Opcode.Releasedir => false,
        _ => true,
    };

    private ref Retry Begin()
    {
        int place = Place;
        if (place >= 0)
        {
            return ref _retries[place];
        }
        if (_count < MostThreads)
        {
            place = _count++;
        }
        else
        {
            _hand = (_hand + 1) % MostThreads;
            place = _hand;
            LetGo(_retries[place]);
        }
        _retries[place] = new Retry { Thread = message.Header.Pid };
        return ref _retries[place];
    }

    private void LetGo(in Retry retry)
    {
        if (retry.IsHeld && share.Nodes.Find(retry.Found) is { } node)
        {
            share.Descriptors.Release(node);
        }
    }

    private struct Retry
    {
        public uint Thread;
        public int Lookups;
        public ulong Doubted;
        public ulong Found;
        public bool IsHeld;
    }
}
