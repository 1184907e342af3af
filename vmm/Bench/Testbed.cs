using MiniVmm.Devices.Host;

namespace MiniVmm.Bench;

/// <summary>What contenders share: the images, and guests that stay booted from one round to the next.</summary>
internal sealed class Testbed(TestbedPlan plan) : IAsyncDisposable
{
    private readonly string _name = $"minivmm-bench-{Path.GetRandomFileName()}";
    private readonly HashSet<string> _folders = [];
    private readonly Dictionary<object, IAsyncDisposable> _running = [];

    public TestbedPlan Plan => plan;

    /// <summary>A private path in RAM.</summary>
    public string InMemory(string file) => Inside("/dev/shm", file);

    /// <summary>A private path on the storage under test.</summary>
    public string OnStorage(string file) => Inside(plan.Folder!, file);

    /// <summary>Fills an image once, and every image alike. A hole or a page of zeros might never reach the storage.</summary>
    public static string Filled(string path, int mebibytes)
    {
        if (!File.Exists(path))
        {
            // Huge writes would leave huge folios in the page cache, which make every small write to them slow.
            byte[] noise = new byte[64 << 10];
            new Random(Seed: 0).NextBytes(noise);
            using FileStream image = File.Create(path);
            while (image.Position < mebibytes * Sizes.MiB)
            {
                image.Write(noise);
            }

            image.Flush(flushToDisk: true);
        }

        return path;
    }

    /// <summary>Starts what <paramref name="key"/> stands for, unless it is running already.</summary>
    public async Task<T> KeepAsync<T>(object key, Func<Task<T>> start)
        where T : IAsyncDisposable
    {
        if (!_running.TryGetValue(key, out IAsyncDisposable? started))
        {
            _running[key] = started = await start();
        }

        return (T)started;
    }

    public async Task ReleaseAsync(object key)
    {
        if (_running.Remove(key, out IAsyncDisposable? finished))
        {
            await finished.DisposeAsync();
        }
    }

    public async Task ReleaseAllButAsync(IEnumerable<object> needed)
    {
        foreach (object key in _running.Keys.Except(needed).ToArray())
        {
            await ReleaseAsync(key);
        }
    }

    public async ValueTask DisposeAsync()
    {
        await ReleaseAllButAsync([]);
        foreach (string folder in _folders)
        {
            Directory.Delete(folder, recursive: true);
        }
    }

    private string Inside(string parent, string file)
    {
        string folder = Path.Join(parent, _name);
        Directory.CreateDirectory(folder, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
        _folders.Add(folder);
        return Path.Join(folder, file);
    }
}
