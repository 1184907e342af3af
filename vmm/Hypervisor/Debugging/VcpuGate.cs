namespace MiniVmm.Debugging;

/// <summary>Where the threads of a guest's vCPUs wait while it is stopped.</summary>
/// <param name="count">Of vCPUs.</param>
/// <param name="interrupt">Sends every vCPU to the gate.</param>
/// <param name="isOpen">False holds the guest at its first instruction.</param>
internal sealed class VcpuGate(int count, Action interrupt, bool isOpen)
{
    private readonly object _lock = new();
    private readonly bool[] _mayRun = [.. Enumerable.Repeat(isOpen, count)];
    private readonly bool[] _isWaiting = new bool[count];
    private bool _isRemoved;

    /// <summary>On a vCPU's thread.</summary>
    public void Pass(int cpu)
    {
        lock (_lock)
        {
            while (!_mayRun[cpu] && !_isRemoved)
            {
                if (!_isWaiting[cpu])
                {
                    _isWaiting[cpu] = true;
                    Monitor.PulseAll(_lock);
                }

                Monitor.Wait(_lock);
            }
        }
    }

    public void Close()
    {
        lock (_lock)
        {
            Array.Clear(_mayRun);
        }

        interrupt();
    }

    /// <summary>After <see cref="Close"/>. It also returns once the gate is removed.</summary>
    public void AwaitAll()
    {
        lock (_lock)
        {
            while (!_isRemoved && !Array.TrueForAll(_isWaiting, waiting => waiting))
            {
                Monitor.Wait(_lock);
            }
        }
    }

    public void Open(Func<int, bool> lets)
    {
        lock (_lock)
        {
            foreach (int cpu in Enumerable.Range(0, count).Where(lets))
            {
                (_mayRun[cpu], _isWaiting[cpu]) = (true, false);
            }

            Monitor.PulseAll(_lock);
        }
    }

    public void Remove()
    {
        lock (_lock)
        {
            _isRemoved = true;
            Monitor.PulseAll(_lock);
        }
    }
}
