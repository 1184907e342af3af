using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Lab;

/// <summary>
/// The RAM of a lab that is to be saved: a file in memory for each node, which the emulator sizes.
/// A lab that ran straight on the state's files would wait for the file system at each new page.
/// </summary>
internal sealed class LabMemory : IDisposable
{
    private const int SeekData = 3, SeekHole = 4;

    private readonly SafeFileHandle[] _nodes;

    public LabMemory(int nodes)
    {
        FileSizeSignal.Ignore();
        _nodes = [.. Enumerable.Range(0, nodes).Select(_ => Adopt(Descriptor.MemoryFile("minivmm-lab", 0)))];
    }

    public static string FileOf(string state, int node) => Path.Join(state, $"memory{node}");

    public string PathOf(int node) => LabFiles.PathOf(_nodes[node]);

    public void Load(string state)
    {
        foreach ((int node, SafeFileHandle memory) in _nodes.Index())
        {
            using SafeFileHandle file = File.OpenHandle(FileOf(state, node), share: FileShare.ReadWrite);
            CopyWithHoles(file, memory);
        }
    }

    public void Save(string state)
    {
        foreach ((int node, SafeFileHandle memory) in _nodes.Index())
        {
            using SafeFileHandle file = File.OpenHandle(FileOf(state, node), FileMode.CreateNew, FileAccess.Write);
            CopyWithHoles(memory, file);
        }
    }

    public void Dispose()
    {
        foreach (SafeFileHandle node in _nodes)
        {
            node.Dispose();
        }
    }

    private static SafeFileHandle Adopt(Descriptor file)
    {
        var handle = new SafeFileHandle(file.Number, ownsHandle: true);
        file.SetHandleAsInvalid();
        return handle;
    }

    private static void CopyWithHoles(SafeFileHandle source, SafeFileHandle target)
    {
        long Seek(long from, int what) => LibC.lseek((int)source.DangerousGetHandle(), from, what);

        byte[] chunk = new byte[Mapping.HugePageSize];
        RandomAccess.SetLength(target, RandomAccess.GetLength(source));
        for (long offset = 0; (offset = Seek(offset, SeekData)) >= 0;)
        {
            for (long end = Seek(offset, SeekHole); offset < end;)
            {
                Span<byte> part = chunk.AsSpan(0, (int)Math.Min(end - offset, chunk.Length - (offset % chunk.Length)));
                RandomAccess.Write(target, part[..RandomAccess.Read(source, part, offset)], offset);
                offset += part.Length;
            }
        }
    }
}
