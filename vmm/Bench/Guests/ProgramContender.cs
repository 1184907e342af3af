using MiniVmm.Bench.Results;
using MiniVmm.Devices.Host;

namespace MiniVmm.Bench.Guests;

/// <summary>What people really run on a disk, each time on a new ext4: a database's commits, and unpacking small files.</summary>
internal sealed record ProgramContender(string Name, GuestSetup Setup) : Contender(Name)
{
    public const string Commits = "SQLite commits";
    public const string Unpacking = "small files unpacked";

    // For each second of --duration. The work is a count and not a time, so that every contender does the same.
    private const int CommitsASecond = 200;
    private const int FoldersASecond = 10;
    private const int FilesAFolder = 50;

    // A lazily made file system would go on writing its tables during the measurement.
    private const string NewFileSystem = """
        umount /disk 2>/dev/null || true
        /programs/mke2fs -q -F -t ext4 -b 4096 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard /dev/vda
        mkdir -p /disk; mount -t ext4 /dev/vda /disk
        """;

    public override object Resource => Setup;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        // More would not fit the disk.
        double seconds = Math.Min(testbed.Plan.Duration.TotalSeconds, 8);
        (int commits, int folders) = ((int)Math.Ceiling(CommitsASecond * seconds), (int)Math.Ceiling(FoldersASecond * seconds));
        BenchGuest guest = await testbed.KeepAsync(Setup, () => Setup.BootAsync(testbed, cancellation));
        await guest.PrepareOnceAsync(nameof(ProgramContender), async () =>
        {
            await guest.InstallAsync(HostTool.Sqlite, "/programs/sqlite3", cancellation);
            await guest.InstallAsync(HostTool.Mke2fs, "/programs/mke2fs", cancellation);
            await guest.RunScriptAsync(MakeInputs(commits, folders), cancellation);

            // A round that does not count fills the caches and, in the lab, translates the code.
            await RunBothAsync();
        });
        return await RunBothAsync();

        async Task<Sample[]> RunBothAsync()
        {
            await guest.RunScriptAsync(NewFileSystem, cancellation);
            return
            [
                await RunAsync(Commits, commits, "/programs/sqlite3 -bail /disk/data.db </programs/commits.sql"),
                await RunAsync(Unpacking, folders * FilesAFolder, "tar -xf /programs/tree.tar -C /disk; sync"),
            ];
        }

        async Task<Sample> RunAsync(string workload, int items, string script)
        {
            (Reading before, Reading after) = await guest.MeasureScriptAsync(script, cancellation);
            double milliseconds = (double)(after.At - before.At) / Clock.Millisecond;
            return Sample.Of(Name, workload, (Metric.Rate, 1000 * items / milliseconds), (Metric.WallTime, milliseconds), (Metric.AllExits, after.Exits - before.Exits));
        }
    }

    /// <summary>One row a transaction, with SQLite's defaults; and files of 100 bytes to 10 KiB.</summary>
    private static string MakeInputs(int commits, int folders) => $$"""
        mkdir -p /programs/tree; cd /programs/tree
        { echo 'create table t(n integer primary key, v);'; seq {{commits}} | sed 's/.*/insert into t values(&, randomblob(200));/'; } >../commits.sql
        mkdir $(seq {{folders}})
        awk 'BEGIN { for (n = 0; n < {{folders * FilesAFolder}}; n++) { f = (n % {{folders}} + 1) "/" n; for (k = n * 37 % 100; k >= 0; k--) printf "%99d\n", n >f; close(f) } }'
        tar -cf ../tree.tar .
        """;
}
