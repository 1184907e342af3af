using MiniVmm.Devices.Block;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Faults;

/// <summary>One fault, as plain data that has been checked. The delay is in nanoseconds.</summary>
internal sealed record FaultRule(DiskFaultKind Kind, long FirstSector, long LastSector, long After, long Count, double Chance, int Seed, long Delay);

/// <summary>A rule with its counts, which all of a disk's queues share.</summary>
internal sealed class ArmedFault(FaultRule rule)
{
    private readonly Lock _lock = new();
    private readonly Random _chance = new(rule.Seed);
    private long _matched;
    private long _struck;

    public FaultRule Rule => rule;

    /// <summary>Counts the request if it matches, and says whether the fault falls on it.</summary>
    public bool Strikes(BlockRequest request)
    {
        if (!Matches(request))
        {
            return false;
        }
        lock (_lock)
        {
            bool strikes = _matched++ >= rule.After && _struck < rule.Count && _chance.NextDouble() < rule.Chance;
            _struck += strikes ? 1 : 0;
            return strikes;
        }
    }

    /// <summary>Flips a bit in each of a read's sectors that the rule names: always the same one for a sector and a seed.</summary>
    public void Corrupt(BlockRequest read)
    {
        const ulong Scatter = 0x9E37_79B9_7F4A_7C15;
        const int BitNumberBits = 12;
        long first = read.Offset / BlockSpec.SectorSize;
        for (long sector = Math.Max(first, rule.FirstSector); sector <= Math.Min(LastSectorOf(read), rule.LastSector); sector++)
        {
            int bit = (int)(((ulong)(sector + 1) + ((ulong)rule.Seed << 32)) * Scatter >> (64 - BitNumberBits));
            foreach (Span<byte> victim in read.Data(((int)(sector - first) * BlockSpec.SectorSize) + (bit / 8), 1))
            {
                victim[0] ^= (byte)(1 << (bit % 8));
            }
        }
    }

    private static long LastSectorOf(BlockRequest request) => ((request.Offset + request.Length) / BlockSpec.SectorSize) - 1;

    private bool Matches(BlockRequest request)
    {
        bool ofItsKind = rule.Kind switch
        {
            DiskFaultKind.ReadError or DiskFaultKind.Corrupt => request.Type == RequestType.Read,
            DiskFaultKind.WriteError => request.ChangesDisk,
            DiskFaultKind.FlushError => request.Type == RequestType.Flush,
            _ => true,
        };
        return ofItsKind && (request.Type == RequestType.Flush
            ? rule is { FirstSector: 0, LastSector: long.MaxValue }
            : request.Offset / BlockSpec.SectorSize <= rule.LastSector && LastSectorOf(request) >= rule.FirstSector);
    }
}
