using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;

namespace MiniVmm.UnitTests.Driver;

/// <summary>How to build a <see cref="FakeMachine"/>.</summary>
internal sealed record FakeOptions
{
    public IoOptions Io { get; init; } = new();

    /// <summary>Null leaves the disks for the test to start.</summary>
    public DriverOptions? Driver { get; init; } = new();

    /// <summary>Wraps each queue's engine. Name an engine in the disk's spec, or inline I/O goes round it.</summary>
    public Func<IStorageEngine, IStorageEngine>? Interpose { get; init; }

    public long MemoryBytes { get; init; } = 64 * Sizes.MiB;
}

/// <summary>
/// Real disks with no guest: the test is their driver. RAM is two regions that adjoin for the guest,
/// while on the host each lies between guard pages, so a stray access ends the test run.
/// </summary>
internal sealed class FakeMachine : IDisposable
{
    private readonly Disposables _owned = new();

    public FakeMachine(params string[] disks)
        : this(new FakeOptions(), disks)
    {
    }

    public FakeMachine(FakeOptions options, params string[] disks)
    {
        long half = options.MemoryBytes / 2;
        (Seam, End) = (new GuestAddress((ulong)half), new GuestAddress((ulong)options.MemoryBytes));
        Array = new DiskArray([.. disks.Select(DiskSpec.Parse)], options.Io, Log, options.Interpose);
        Memory = _owned.Add(new GuestMemory(new(default, Mapping.Guarded(half)), new(Seam, Mapping.Guarded(half))));
        _owned.Add(Array);
        Disks = [.. Array.Devices.Select(device => _owned.Add(new FakeDisk(this, device)))];
        if (options.Driver is { } driver)
        {
            System.Array.ForEach(Disks, disk => disk.Start(driver));
        }
    }

    public RecordedLog Log { get; } = new();

    public GuestMemory Memory { get; }

    /// <summary>Where the first region of RAM ends and the second begins.</summary>
    public GuestAddress Seam { get; }

    /// <summary>The first address past RAM.</summary>
    public GuestAddress End { get; }

    public DiskArray Array { get; }

    public FakeDisk[] Disks { get; }

    /// <summary>The first disk.</summary>
    public FakeDisk Disk => Disks[0];

    /// <summary>The first disk's first queue.</summary>
    public FakeQueue Queue => Disk.Queues[0];

    /// <summary>Where <see cref="Allocate"/> goes on. Setting it back frees all that came later.</summary>
    public GuestAddress NextFree { get; set; }

    /// <summary>Guest memory that starts <paramref name="skew"/> bytes past a sector boundary, all in one region.</summary>
    public GuestAddress Allocate(int length, int skew = 0)
    {
        const ulong Alignment = 512;
        var start = new GuestAddress((NextFree.Value + Alignment - 1) / Alignment * Alignment) + (ulong)skew;
        if (start.Value < Seam.Value && start.Value + (ulong)length > Seam.Value)
        {
            start = Seam + (ulong)skew;
        }
        NextFree = start + (ulong)length;
        return NextFree.Value <= End.Value ? start : throw new InvalidOperationException("The fake machine is out of memory.");
    }

    public void Dispose() => _owned.Dispose();
}
