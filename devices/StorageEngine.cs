namespace MiniVmm;

/// <summary>The way in which the host reads and writes a disk image.</summary>
public enum StorageEngine
{
    /// <summary>The fastest engine that works on this host.</summary>
    Auto,

    /// <summary>Linux's io_uring.</summary>
    IoUring,

    /// <summary>Linux's native asynchronous I/O.</summary>
    Aio,

    /// <summary>Ordinary blocking calls, on worker threads.</summary>
    Sync,
}

/// <summary>The spelling of each <see cref="StorageEngine"/> in a disk's options and in JSON.</summary>
internal static class StorageEngineNames
{
    public static readonly string[] All = ["auto", "io_uring", "aio", "sync"];

    public static string Name(this StorageEngine engine) => All[(int)engine];
}
