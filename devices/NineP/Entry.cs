using System.Runtime.CompilerServices;

namespace MiniVmm.Devices.NineP;

/// <summary>A name in a folder that the guest has walked to, and the file that was last found under it.</summary>
internal sealed class Entry
{
    private byte[] _name = [];
    private int _nameBytes;

    public static IEqualityComparer<Entry> ByPlace { get; } = new PlaceComparer();

    /// <summary>Null for the share's own folder, and once the name is gone or has been given to another file.</summary>
    public Entry? Parent { get; set; }

    public ReadOnlySpan<byte> Name
    {
        get => _name.AsSpan(0, _nameBytes);
        set
        {
            _nameBytes = value.Length;
            if (_name.Length < _nameBytes)
            {
                _name = new byte[(_nameBytes + 31) & ~31];
            }
            value.CopyTo(_name);
        }
    }

    public KnownFile File { get; set; } = null!;

    /// <summary>The fids and the entries below it that refer to it.</summary>
    public int Users { get; set; }

    private sealed class PlaceComparer : IEqualityComparer<Entry>
    {
        public bool Equals(Entry? one, Entry? other) => one!.Parent == other!.Parent && one.Name.SequenceEqual(other.Name);

        public int GetHashCode(Entry entry)
        {
            var hash = default(HashCode);
            hash.Add(RuntimeHelpers.GetHashCode(entry.Parent));
            hash.AddBytes(entry.Name);
            return hash.ToHashCode();
        }
    }
}
