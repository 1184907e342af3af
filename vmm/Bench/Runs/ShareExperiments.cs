using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Results;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Runs;

/// <summary>A shared folder, against QEMU with 9p and QEMU with virtiofsd.</summary>
internal static class ShareExperiments
{
    private const string NineP = "QEMU, 9p";
    private const string Virtiofsd = "QEMU, virtiofsd";

    private static readonly Workload SmallReads = Workload.RandomReads(1);
    private static readonly Workload LargeReads = new(Writes: false, Sequential: true, BlockKiB: 1024, Depth: 1);

    private static readonly (string Name, ShareSetup Setup)[] Setups =
    [
        ("MiniVmm", new MiniVmmShare()),
        (Virtiofsd, new VirtiofsdShare(Pinned: true)),
        ($"{Virtiofsd}, unpinned", new VirtiofsdShare(Pinned: false)),
        ($"{NineP} cache=loose", new NinePShare("loose", Pinned: true)),
        ($"{NineP} cache=mmap", new NinePShare("mmap", Pinned: true)),
        ($"{NineP} cache=loose, unpinned", new NinePShare("loose", Pinned: false)),
    ];

    private static readonly Experiment Files = new(
        "share-files", "Programs on a shared folder", [], [.. Setups.Select(each => new ShareFilesContender(each.Name, each.Setup))]);

    private static readonly Experiment Data = new(
        "share-direct", "Direct reads of a shared file", [SmallReads, LargeReads], [.. Setups.Select(each => new ShareDataContender(each.Name, each.Setup))]);

    /// <summary>What a kernel with no virtio-fs gets.</summary>
    public static Experiment FilesOverNineP { get; } = new("share-9p", "Programs on a folder that is shared over 9p", [],
    [
        new ShareFilesContender("MiniVmm, 9p", new MiniVmmNinePShare()),
        .. Setups.Where(each => each.Setup is NinePShare).Select(each => new ShareFilesContender(each.Name, each.Setup)),
    ]);

    public static Experiment[] All => [Files, Data, FilesOverNineP];

    public static IEnumerable<Target> Targets => VirtioFsTargets.Concat(
        from workload in new[] { ShareFilesContender.Walk, ShareFilesContender.Read, ShareFilesContender.Create }
        select new Target(FilesOverNineP.Name, workload, Metric.Rate, NineP, 2));

    private static IEnumerable<Target> VirtioFsTargets => new[] { NineP, Virtiofsd }.SelectMany(peer => (Target[])
    [
        new(Files.Name, ShareFilesContender.Walk, Metric.Rate, peer, 3),
        new(Files.Name, ShareFilesContender.Read, Metric.Rate, peer, 3),
        new(Files.Name, ShareFilesContender.Create, Metric.Rate, peer, 3),
        new(Files.Name, ShareFilesContender.LargeRead, Metric.Rate, peer, 1),
        new(Files.Name, ShareFilesContender.Compile, Metric.Rate, peer, 1),
        new(Data.Name, SmallReads.Name, Metric.Iops, peer, 3),
        new(Data.Name, LargeReads.Name, Metric.Iops, peer, 1),
    ]);

    /// <summary>Packs the folder's files into <paramref name="work"/>, if an experiment needs them. Call it outside the lab, where that is fast.</summary>
    public static async Task<string?> PackAsync(IEnumerable<Experiment> planned, string work, CancellationToken cancellation)
    {
        if (!planned.Contains(Files) && !planned.Contains(FilesOverNineP))
        {
            return null;
        }

        VirtiofsdShare.Locate();
        string archive = Path.Join(work, "share.tar");
        await Recipe.RunAsync("pack-share-tree.sh", [archive], work, Progress.Log, cancellation);
        return archive;
    }
}
