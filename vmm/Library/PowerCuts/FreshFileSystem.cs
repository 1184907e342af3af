using System.Diagnostics;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>A kind of file system that a test can make for itself. The host's own mkfs makes it, so that it is the one that users would get.</summary>
internal sealed record FreshFileSystem(string Name, string Package, long LeastBytes, string[] Options)
{
    public static readonly FreshFileSystem[] All =
    [
        // A small ext4 would get blocks of 1 KiB, and Linux would zero its inode tables in the middle of the workload.
        new("ext4", "e2fsprogs", 16 * Sizes.MiB, ["-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=1"]),
        new("xfs", "xfsprogs", 300 * Sizes.MiB, []),
        new("btrfs", "btrfs-progs", 128 * Sizes.MiB, []),
    ];

    private string Program => $"mkfs.{Name}";

    /// <summary>Refuses one that cannot be made.</summary>
    public static FreshFileSystem Find(string name, long bytes)
    {
        FreshFileSystem found = Array.Find(All, each => each.Name == name)
            ?? throw new MiniVmmException($"--fs: '{name}' is not understood. Give ext4, xfs or btrfs, or make an image of another and give it with --disk.");
        if (bytes < found.LeastBytes)
        {
            throw new MiniVmmException($"--size {Sizes.Format(bytes)} is too small for {name}. Give at least {Sizes.Format(found.LeastBytes)}.");
        }

        _ = found.Locate();
        return found;
    }

    /// <summary>Makes a sparse image.</summary>
    public async Task MakeAsync(string image, long bytes, CancellationToken cancellation)
    {
        try
        {
            using FileStream file = File.Create(image);
            file.SetLength(bytes & -Mapping.PageSize);
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
        {
            throw new MiniVmmException($"An image of {Sizes.Format(bytes)} cannot be made in '{PrivateFolder.Parent}'. Lower --size, or set TMPDIR.", error);
        }

        TetheredProcess mkfs = await TetheredProcess.StartAsync("KILL", [Locate(), "-q", .. Options, image]);
        using Process process = mkfs.Process;
        using CancellationTokenRegistration ending = cancellation.Register(process.Kill);
        process.StandardInput.Close();
        Task<string> complaint = LastLines.ReadAsync(process.StandardError.BaseStream, shownLines: 10);
        await process.StandardOutput.BaseStream.CopyToAsync(Stream.Null, CancellationToken.None);
        int status = await mkfs.Exited;
        string lines = await complaint;
        cancellation.ThrowIfCancellationRequested();
        if (status != 0)
        {
            throw new MiniVmmException($"{Program} failed with status {status}. Check --size, and that TMPDIR has room. Its last lines:\n{lines}");
        }
    }

    /// <summary>An ordinary user's PATH lacks the two folders that it is likely to be in.</summary>
    private string Locate() =>
        $"{Environment.GetEnvironmentVariable("PATH")}:/usr/sbin:/sbin".Split(':', StringSplitOptions.RemoveEmptyEntries)
            .Select(folder => Path.Join(folder, Program))
            .FirstOrDefault(File.Exists)
        ?? throw new MiniVmmException($"--fs {Name} needs {Program}, which is not installed. {Distribution.Here.Remedy(Package)}");
}
