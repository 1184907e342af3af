namespace MiniVmm;

/// <summary>The guest panicked, triple-faulted or stopped while it was needed. The message holds its last console lines.</summary>
public sealed class GuestEndedException : MiniVmmException
{
    internal GuestEndedException(string message)
        : base(message)
    {
    }
}
