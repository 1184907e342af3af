namespace MiniVmm.Devices.Host;

/// <summary>Things to dispose of together, newest first, so that each outlives whatever was built on it.</summary>
internal sealed class Disposables : IDisposable
{
    private readonly Stack<IDisposable> _parts = new();

    public T Add<T>(T part)
        where T : IDisposable
    {
        _parts.Push(part);
        return part;
    }

    public void Dispose()
    {
        while (_parts.TryPop(out IDisposable? part))
        {
            part.Dispose();
        }
    }
}
