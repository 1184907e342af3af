using MiniVmm.Devices.Host;

namespace MiniVmm.Lab.Shares;

/// <summary>
/// Puts the emulator's thread to sleep while its request is served, so that the server gets that very core at once.
/// QEMU copies each ring of a bell to a log, and waits if it cannot. Here the log is a pipe: a full one is a closed gate.
/// A gate can only be closed again once the thread has passed it, so two take turns.
/// </summary>
internal sealed class Gates : IDisposable
{
    private readonly KernelPipe[] _pipes = [new(blocks: false), new(blocks: false)];
    private readonly byte[] _page = new byte[Mapping.PageSize];

    public Gates()
    {
        foreach (KernelPipe pipe in _pipes)
        {
            pipe.Shrink();
        }
    }

    /// <summary>The gate, and so the bell, of the request with this number.</summary>
    public static int Of(uint request) => (int)(request % 2);

    public Descriptor Log(int gate) => _pipes[gate].Writer;

    public void Close(uint request)
    {
        // The byte of the request before last may still be there, and a page only goes in whole.
        Open(request);
        _pipes[Of(request)].Writer.Write(_page);
    }

    /// <summary>Any thread may call it, at any time. What the page holds does not matter.</summary>
    public void Open(uint request) => _pipes[Of(request)].Reader.Read(_page);

    public void Dispose()
    {
        foreach (KernelPipe pipe in _pipes)
        {
            pipe.Dispose();
        }
    }
}
