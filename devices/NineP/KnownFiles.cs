using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// Keeps the server's nodes for as long as something refers to them. They are then forgotten many at a time, since in
/// the lab each request is a trip to the real host.
/// </summary>
internal sealed class KnownFiles(FuseClient fuse)
{
    private const int Batch = 64;

    private readonly Pool<KnownFile> _pool = new();
    private readonly ForgetOne[] _forgotten = new ForgetOne[Batch];
    private int _count;

    /// <summary>The file has one user.</summary>
    public KnownFile Add(in EntryOut found)
    {
        KnownFile file = _pool.Take();
        file.Describe(found);
        file.Lookups = 1;
        file.Users = 1;
        return file;
    }

    public void Drop(KnownFile file)
    {
        if (--file.Users == 0)
        {
            Forget(file.Node, file.Lookups);
            _pool.Return(file);
        }
    }

    public void Forget(ulong node, ulong lookups)
    {
        _forgotten[_count++] = new ForgetOne(node, lookups);
        if (_count == Batch)
        {
            Flush();
        }
    }

    public void Flush()
    {
        if (_count > 0)
        {
            ReadOnlySpan<byte> nodes = MemoryMarshal.AsBytes(_forgotten.AsSpan(0, _count));
            fuse.Begin(Opcode.BatchForget, node: 0).With(new BatchForgetIn((uint)_count, 0)).WithBytes(nodes).Send();
            _count = 0;
        }
    }
}
