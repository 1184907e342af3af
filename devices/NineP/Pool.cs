namespace MiniVmm.Devices.NineP;

/// <summary>Objects that are used again, so that a table allocates only while it grows.</summary>
internal sealed class Pool<T>
    where T : new()
{
    private readonly Stack<T> _free = new();

    public int InUse { get; private set; }

    public T Take()
    {
        InUse++;
        return _free.TryPop(out T? item) ? item : new T();
    }

    public void Return(T item)
    {
        InUse--;
        _free.Push(item);
    }
}
