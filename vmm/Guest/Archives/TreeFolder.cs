using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Archives;

/// <summary>
/// Writes a <see cref="FileTree"/> out as a new folder of the user's own. Each symbolic link is made to point straight at
/// what it means within the tree, so whoever reads the folder later stays inside it too. Links that lead nowhere,
/// devices, pipes, owners and set-id bits are left out.
/// </summary>
internal sealed class TreeFolder(FileTree tree, SafeFileHandle spool, string top)
{
    private const UnixFileMode Plain = (UnixFileMode)0b110_100_100, Executable = (UnixFileMode)0b111_101_101;

    private readonly Dictionary<TreeNode, string> _written = [];
    private readonly byte[] _buffer = new byte[256 * Sizes.KiB];

    public void Write(CancellationToken cancellation) => WriteFolder(tree.Root, top, cancellation);

    /// <summary>.NET would give two such names the same bytes.</summary>
    private static bool IsUtf8(string name) => System.Text.Unicode.Utf8.IsValid(ByteText.Encode(name));

    private void WriteFolder(TreeNode folder, string path, CancellationToken cancellation)
    {
        Directory.CreateDirectory(path);
        foreach ((string name, (TreeNode node, _)) in folder.Children.Where(child => IsUtf8(child.Key)))
        {
            cancellation.ThrowIfCancellationRequested();
            string place = Path.Join(path, name);
            switch (node.Entry.Kind)
            {
                case TarKind.Folder:
                    WriteFolder(node, place, cancellation);
                    break;
                case TarKind.File when _written.TryGetValue(node, out string? original):
                    HostFiles.Link(place, original, symbolic: false);
                    break;
                case TarKind.File:
                    WriteFile(node, place);
                    break;
                case TarKind.SymbolicLink when tree.Resolve(folder, name) is { } target && IsUtf8(target):
                    File.CreateSymbolicLink(place, Path.GetRelativePath(path, Path.Join(top, target)));
                    break;
                default:
                    break;
            }
        }
    }

    private void WriteFile(TreeNode node, string path)
    {
        using SafeFileHandle file = File.OpenHandle(path, FileMode.CreateNew, FileAccess.Write);
        for (long done = 0; done < node.Entry.Size; done += _buffer.Length)
        {
            // The spool may end in a hole, where a read gives nothing.
            Span<byte> chunk = _buffer.AsSpan(0, (int)Math.Min(_buffer.Length, node.Entry.Size - done));
            chunk = chunk[..RandomAccess.Read(spool, chunk, node.Offset + done)];
            if (chunk.ContainsAnyExcept((byte)0))
            {
                RandomAccess.Write(file, chunk, done);
            }
        }

        RandomAccess.SetLength(file, node.Entry.Size);
        File.SetUnixFileMode(file, (node.Entry.Mode & (int)UnixFileMode.UserExecute) == 0 ? Plain : Executable);

        // make compares the times of a kernel's headers.
        File.SetLastWriteTimeUtc(file, DateTime.UnixEpoch.AddSeconds(Math.Min(node.Entry.Seconds, uint.MaxValue)));
        _written[node] = path;
    }
}
