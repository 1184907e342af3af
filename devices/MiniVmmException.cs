namespace MiniVmm;

/// <summary>MiniVmm could not do what was asked. The message names the cause and the remedy.</summary>
public class MiniVmmException : Exception
{
    /// <summary>Creates the exception with a message that is fit to show to a user.</summary>
    public MiniVmmException(string message, Exception? innerException = null)
        : base(message, innerException)
    {
    }
}
