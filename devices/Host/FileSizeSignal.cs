using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Host;

/// <summary>A write past the process's file size limit raises SIGXFSZ. It must fail that request, not end the VMM.</summary>
internal static class FileSizeSignal
{
    private const PosixSignal FileTooLarge = (PosixSignal)25;

    // The runtime handles a signal some time later, so this outlives every device.
    private static readonly Lazy<PosixSignalRegistration> Registration = new(() => PosixSignalRegistration.Create(FileTooLarge, signal => signal.Cancel = true));

    public static void Ignore() => _ = Registration.Value;
}
