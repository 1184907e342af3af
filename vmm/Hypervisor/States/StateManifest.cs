using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using Mono.Unix.Native;

namespace MiniVmm.States;

/// <summary>
/// Vouches for a state's folder, by its key and each file's length and checksum. Reading a machine's memory takes longer than restoring it,
/// so a large file's checksum is remembered until the file is touched or the host restarts. That also covers a power cut, so no state is synced.
/// </summary>
internal static class StateManifest
{
    public const long AlwaysReadBytes = 16 * Sizes.MiB;

    private const string Format = "minivmm state 1";
    private const string Manifest = ".manifest";
    private const string Memo = ".memo-";
    private const int Page = 4096;
    private const int SeekData = 3;

    public static void Write(string folder, StateKey key) => File.WriteAllText(Path.Join(folder, Manifest), Describe(folder, key));

    public static bool Matches(string folder, StateKey key) => File.ReadAllText(Path.Join(folder, Manifest)) == Describe(folder, key);

    private static string Describe(string folder, StateKey key) => $"{Format}\n{key.Text}" + string.Concat(
        new DirectoryInfo(folder).GetFiles().Where(file => !file.Name.StartsWith('.')).OrderBy(file => file.Name, StringComparer.Ordinal)
            .Select(file => $"{file.Name} {file.Length} {(file.Length <= AlwaysReadBytes ? Checksum(file) : RememberedChecksum(file))}\n"));

    private static string RememberedChecksum(FileInfo file)
    {
        if (Syscall.stat(file.FullName, out Stat status) < 0)
        {
            throw new FileNotFoundException(null, file.FullName);
        }

        string stamp = $"{KernelText.Read("/proc/sys/kernel/random/boot_id")} {status.st_ino} {status.st_ctime}.{status.st_ctime_nsec}";
        string memo = Path.Join(file.DirectoryName, Memo + file.Name);
        if (File.Exists(memo) && File.ReadAllText(memo).Split('\n') is [var seen, var remembered, ""] && seen == stamp)
        {
            return remembered;
        }

        string checksum = Checksum(file);
        try
        {
            File.WriteAllText(memo, $"{stamp}\n{checksum}\n");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The next run reads the file again.
        }

        return checksum;
    }

    /// <summary>Pages of zeros are left out, so a copy that fills the holes has the same sum.</summary>
    private static string Checksum(FileInfo file)
    {
        using SafeFileHandle handle = File.OpenHandle(file.FullName, share: FileShare.ReadWrite);
        byte[] chunk = new byte[16 * Page];
        ulong sum = 0;
        for (long offset = 0; (offset = Tmds.Linux.LibC.lseek((int)handle.DangerousGetHandle(), offset, SeekData)) >= 0; offset += chunk.Length)
        {
            offset -= offset % Page;
            chunk.AsSpan(RandomAccess.Read(handle, chunk, offset)).Clear();
            for (int start = 0; start < chunk.Length; start += Page)
            {
                sum = AddPage(sum, offset + start, MemoryMarshal.Cast<byte, ulong>(chunk.AsSpan(start, Page)));
            }
        }

        return $"{sum:x16}";
    }

    private static ulong AddPage(ulong sum, long offset, ReadOnlySpan<ulong> words)
    {
        if (words.ContainsAnyExcept(0UL))
        {
            sum = Mix(sum, (ulong)offset);
            foreach (ulong word in words)
            {
                sum = Mix(sum, word);
            }
        }

        return sum;
    }

    /// <summary>Each step can be undone, so no one changed word goes unseen. The lab would emulate a CRC instruction bit by bit.</summary>
    private static ulong Mix(ulong sum, ulong word) => BitOperations.RotateLeft((sum ^ word) * 0x9E37_79B9_7F4A_7C15, 29);
}
