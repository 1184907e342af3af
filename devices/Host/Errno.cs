using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Host;

/// <summary>Turns a failed system call into an exception, off the I/O path.</summary>
internal static class Errno
{
    public static int Last => Marshal.GetLastPInvokeError();

    public static string Describe(int errno) => Marshal.GetPInvokeErrorMessage(errno);

    /// <summary>Returns <paramref name="result"/>, or throws "Cannot <paramref name="action"/>: reason".</summary>
    public static int Check(int result, string action) => result >= 0 ? result : throw Failure(action);

    public static MiniVmmException Failure(string action, string remedy = "") =>
        new($"Cannot {action}: {Describe(Last)}. {remedy}".TrimEnd());

    /// <summary>The kernel's own convention: the result itself, or the negated error number.</summary>
    public static int Negated(long result) => result >= 0 ? (int)result : -Last;
}
