using MiniVmm.Devices.Host;
using Tmds.Linux;
using static MiniVmm.Placement.MemoryPolicy;
using static Tmds.Linux.LibC;

namespace MiniVmm.Placement;

internal static class MemoryPolicy
{
    public const int MpolPreferred = 1, MpolBind = 2, MadvPopulateWrite = 23;
}

/// <summary>Puts one machine's threads and memory where its <see cref="Seating"/> says, and holds its CPUs until it is disposed.</summary>
internal sealed unsafe class Placer : IDisposable
{
    private readonly CpuClaims _claims = new();
    private readonly PlacementOptions _options;
    private readonly Seating _seating;
    private readonly bool _pollersMayFollow;
    private volatile WatchedThread? _followedVcpu;

    public Placer(PlacementOptions options, HostTopology host, Demand demand)
    {
        _options = options;
        _seating = Seating.Choose(options, host, demand, _claims);
        _pollersMayFollow = options is { Automatic: true, IoAffinity: null } && demand is { Vcpus: 1, IoThreads: > 0 };
    }

    /// <summary>Called on the vCPU's own thread.</summary>
    public void PlaceVcpu(int index)
    {
        Pin(_seating.Vcpus, index);
        if (_pollersMayFollow)
        {
            _followedVcpu ??= new WatchedThread();
        }
    }

    /// <summary>The CPU of a guest's only vCPU. Null where it has several, or the user places the pollers.</summary>
    public int? FindGuestCpu() => _followedVcpu?.LastCpu();

    /// <summary>Called on the I/O thread itself. The waiters are numbered after the pollers.</summary>
    public void PlaceIoThread(int index)
    {
        if (_options.IoAffinity is null && _seating.IoThreads is not [] && index >= _seating.IoThreads.Length)
        {
            CpuSet.PinThisThread(_seating.Spare);
        }
        else
        {
            Pin(_seating.IoThreads, index);
        }

        if (_options.IoPriority is { } nice && !Threads.TrySetNice(nice))
        {
            throw Errno.Failure($"give the I/O threads priority {nice}", "A raised priority needs CAP_SYS_NICE, or a nice limit ('ulimit -e') that allows it.");
        }
    }

    /// <summary>
    /// Called on a poller's own thread, which must not spin while it is with its guest. There it outranks the vCPU, so a request
    /// is answered before the kick returns. A thread that the user has placed stays where it is.
    /// </summary>
    public void MovePoller(bool toGuest)
    {
        if (_options.IoAffinity is not null || _seating is not { Vcpus: [int guest, ..], IoThreads: [_, ..] })
        {
            return;
        }

        // A refusal only costs an interrupt for each request.
        _ = Threads.TrySetRealTime(toGuest);
        CpuSet.PinThisThread(toGuest ? [guest] : _seating.IoThreads);
    }

    public Mapping MapRam(long size)
    {
        Mapping ram;
        try
        {
            ram = Mapping.Guarded(size, _options.HugePages);
        }
        catch (MiniVmmException) when (_options.HugePages)
        {
            throw TooFewHugePages("/proc/sys/vm/nr_hugepages");
        }

        try
        {
            Bind(ram);
            return ram;
        }
        catch (MiniVmmException)
        {
            ram.Dispose();
            throw;
        }
    }

    public void Dispose()
    {
        _followedVcpu?.Dispose();
        _claims.Dispose();
    }

    private static MiniVmmException TooFewHugePages(string setting) =>
        new($"The host has too few free huge pages for the guest's memory. Reserve one for each 2 MiB in {setting}, or leave out --huge-pages.");

    private void Pin(int[] seats, int index)
    {
        if (seats is not [] || _options.NumaNode is not null)
        {
            CpuSet.PinThisThread(seats is [] ? _seating.Free : [seats[index % seats.Length]]);
        }
    }

    /// <summary>A node that the user named is binding. One that we chose is a preference, which a full node or a container may overrule.</summary>
    private void Bind(Mapping ram)
    {
        const int MaxNodes = 1024;
        if (_seating.Node is not { } node)
        {
            return;
        }

        bool binding = _options.NumaNode is not null;
        var length = (size_t)(ulong)ram.Length;
        ulong* mask = stackalloc ulong[MaxNodes / 64];
        mask[node / 64] = 1UL << node;
        if ((int)syscall(SystemCalls.Mbind, ram.Start, length, binding ? MpolBind : MpolPreferred, mask, MaxNodes + 1, 0) != 0 && binding)
        {
            throw Errno.Failure($"bind guest memory to node {node}", "In a container this needs CAP_SYS_NICE; or leave out --numa-node.");
        }

        // Huge pages are reserved from all nodes together, so a node that has too few would only show it by a SIGBUS later.
        if (binding && _options.HugePages && madvise(ram.Start, length, MadvPopulateWrite) != 0 && Errno.Last != EINVAL)
        {
            throw TooFewHugePages($"/sys/devices/system/node/node{node}/hugepages/hugepages-2048kB/nr_hugepages");
        }
    }
}
