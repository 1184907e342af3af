namespace MiniVmm.Bench;

/// <summary>A stream of direct requests of one size, with <paramref name="Depth"/> of them in flight.</summary>
internal sealed record Workload(bool Writes, bool Sequential, int BlockKiB, int Depth)
{
    public static Workload RandomReads(int depth) => new(Writes: false, Sequential: false, 4, depth);

    public static Workload RandomWrites(int depth) => new(Writes: true, Sequential: false, 4, depth);

    public static Workload SequentialReads => new(Writes: false, Sequential: true, 128, Depth: 8);

    public static Workload SequentialWrites => SequentialReads with { Writes = true };

    public string Name => $"{BlockKiB}K {(Sequential ? "sequential" : "random")} {(Writes ? "write" : "read")}, depth {Depth}";
}
