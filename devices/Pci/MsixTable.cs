using System.Buffers.Binary;
using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Pci;

/// <summary>
/// A function's interrupt vectors (PCI 3.0, section 6.8.2). The guest fills each in with a message that names a vCPU.
/// One that is signalled while it is masked becomes pending, and is sent when it is unmasked. Any thread may call.
/// </summary>
internal sealed class MsixTable
{
    /// <summary>Where the bits of the pending vectors lie, in the page that starts with the table.</summary>
    public const int PendingOffset = 0x800;

    public const int MaxVectors = 64;

    /// <summary>A message to any other address would be a write to memory, and no interrupt.</summary>
    private const ulong InterruptAddresses = 0xFEE0_0000, InterruptAddressMask = ~0xF_FFFFUL;

    private const int WordsPerEntry = MsixSpec.EntrySize / sizeof(uint);

    private readonly Lock _gate = new();
    private readonly uint[] _words;
    private readonly Action<ulong, uint> _send;
    private ulong _pending;
    private ushort _flags;

    /// <param name="count">How many vectors it has.</param>
    /// <param name="send">Delivers a message's address and data. It must not block.</param>
    public MsixTable(int count, Action<ulong, uint> send)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(count, MaxVectors);
        _words = new uint[count * WordsPerEntry];
        _send = send;
        for (int vector = 0; vector < count; vector++)
        {
            Word(vector, MsixSpec.EntryVectorCtrl) = MsixSpec.EntryCtrlMaskbit;
        }
    }

    public int Count => _words.Length / WordsPerEntry;

    public bool IsEnabled => (Volatile.Read(ref _flags) & MsixSpec.FlagsEnable) != 0;

    /// <summary>Takes the capability's message control word, after each write that may have changed it.</summary>
    public void SetFlags(ushort flags)
    {
        lock (_gate)
        {
            _flags = flags;
            SendPending();
        }
    }

    /// <summary>A number beyond the table, such as virtio's "no vector", signals nothing.</summary>
    public void Signal(int vector)
    {
        lock (_gate)
        {
            if (vector < Count && IsEnabled)
            {
                _pending |= 1UL << vector;
                SendPending();
            }
        }
    }

    public void Read(ulong offset, Span<byte> data)
    {
        data.Clear();
        lock (_gate)
        {
            for (int done = 0; IsAligned(offset, data.Length) && done < data.Length; done += sizeof(uint))
            {
                BinaryPrimitives.WriteUInt32LittleEndian(data[done..], ReadWord(offset + (ulong)done));
            }
        }
    }

    public void Write(ulong offset, ReadOnlySpan<byte> data)
    {
        if (!IsAligned(offset, data.Length) || offset / sizeof(uint) >= (ulong)_words.Length)
        {
            return;
        }

        lock (_gate)
        {
            data.CopyTo(MemoryMarshal.AsBytes(_words.AsSpan())[(int)offset..]);
            Word((int)offset / MsixSpec.EntrySize, MsixSpec.EntryVectorCtrl) &= MsixSpec.EntryCtrlMaskbit;
            SendPending();
        }
    }

    public void Save(BinaryWriter saved)
    {
        saved.Write(MemoryMarshal.AsBytes(_words.AsSpan()));
        saved.Write(_pending);
    }

    /// <summary>Call <see cref="SetFlags"/> next.</summary>
    public void Restore(BinaryReader saved)
    {
        saved.ReadExactly(MemoryMarshal.AsBytes(_words.AsSpan()));
        _pending = saved.ReadUInt64() & (ulong.MaxValue >> (MaxVectors - Count));
    }

    /// <summary>The specification allows no other accesses. One of these never spans two entries.</summary>
    private static bool IsAligned(ulong offset, int length) => length is sizeof(uint) or sizeof(ulong) && offset % (ulong)length == 0;

    private ref uint Word(int vector, int field) => ref _words[(vector * WordsPerEntry) + (field / sizeof(uint))];

    private uint ReadWord(ulong offset) => offset switch
    {
        PendingOffset => (uint)_pending,
        PendingOffset + sizeof(uint) => (uint)(_pending >> 32),
        _ when offset / sizeof(uint) < (ulong)_words.Length => _words[offset / sizeof(uint)],
        _ => 0,
    };

    /// <summary>It sends under the lock, so that no message follows the write that masked its vector.</summary>
    private void SendPending()
    {
        if ((_flags & (MsixSpec.FlagsEnable | MsixSpec.FlagsMaskall)) != MsixSpec.FlagsEnable)
        {
            return;
        }

        for (ulong left = _pending; left != 0; left &= left - 1)
        {
            int vector = (int)ulong.TrailingZeroCount(left);
            if (Word(vector, MsixSpec.EntryVectorCtrl) == MsixSpec.EntryCtrlMaskbit)
            {
                continue;
            }

            _pending &= ~(1UL << vector);
            ulong address = Word(vector, MsixSpec.EntryLowerAddr) | ((ulong)Word(vector, MsixSpec.EntryUpperAddr) << 32);
            if ((address & InterruptAddressMask) == InterruptAddresses)
            {
                _send(address, Word(vector, MsixSpec.EntryData));
            }
        }
    }
}
