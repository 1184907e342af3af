using MiniVmm.Bench.Results;
using MiniVmm.Devices.Host;

namespace MiniVmm.Bench.Guests;

/// <summary>Ordinary tools on a shared folder. The guest starts each turn with nothing cached, and no two workloads touch the same file.</summary>
internal sealed record ShareFilesContender(string Name, ShareSetup Setup) : Contender(Name)
{
    public const string Walk = "small files walked";
    public const string Read = "small files read";
    public const string Create = "small files created";
    public const string LargeRead = "MiB of a large file read";
    public const string Compile = "sources compiled";

    private const string Share = ShareSetup.Mount;

    // Dropping the caches sends the host a request for each file, and the guest does not wait for all of them.
    private const string Forget = "sync; echo 3 >/proc/sys/vm/drop_caches; sleep 0.3";

    public override object Resource => Setup;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BenchGuest guest = await Setup.KeepAsync(testbed, cancellation);
        string folder = ShareSetup.FolderOf(testbed);
        string made = Path.GetRandomFileName();

        // In the lab, this also has the code translated.
        await guest.PrepareOnceAsync(nameof(ShareFilesContender), () => guest.RunScriptAsync($"cp -r {Share}/read /original", cancellation));
        await guest.RunScriptAsync(Forget, cancellation);
        Sample[] samples =
        [
            await RunAsync(Walk, FilesIn("walked"), $"du -s {Share}/walked"),
            await RunAsync(Read, FilesIn("read"), $"cat {Share}/read/*/* >/dev/null"),
            await RunAsync(Create, FilesIn("read"), $"cp -r /original {Share}/{made}; sync"),
            await RunAsync(LargeRead, ShareSetup.LargeMiB, $"dd if={Share}/{ShareSetup.LargeFile} of=/dev/null bs=1M"),
            await RunAsync(Compile, 1, $"chroot {Share}/compiler gcc -pipe -D_GNU_SOURCE -c /src/command.c -o /{made}.o; sync"),
        ];
        if (FilesIn(made) != FilesIn("read") || new FileInfo(Path.Join(folder, "compiler", $"{made}.o")) is not { Exists: true, Length: > 0 })
        {
            throw new MiniVmmException($"\"{Name}\" did not bring all that its guest wrote to the host, so its times mean nothing.");
        }

        Directory.Delete(Path.Join(folder, made), recursive: true);
        return samples;

        int FilesIn(string name) => Directory.EnumerateFiles(Path.Join(folder, name), "*", SearchOption.AllDirectories).Count();

        async Task<Sample> RunAsync(string workload, int items, string script)
        {
            (Reading before, Reading after) = await guest.MeasureScriptAsync(script, cancellation);
            double milliseconds = (double)(after.At - before.At) / Clock.Millisecond;
            return Sample.Of(Name, workload, (Metric.Rate, 1000 * items / milliseconds), (Metric.WallTime, milliseconds), (Metric.AllExits, after.Exits - before.Exits));
        }
    }
}
