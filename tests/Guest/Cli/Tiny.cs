using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Cli;

/// <summary>Options of <c>run</c> for a guest that boots in milliseconds and does one thing.</summary>
internal static class Tiny
{
    public static string Doing(string what) => $"--kernel '{TinyGuest.Kernel}' --initrd '{TinyGuest.Kernel}' --memory 64 --cmdline {what}";
}
