using System.Net.Sockets;
using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Machines;

/// <summary>All that joins a machine to its owner. A socket reaches its end once the guest has ended and all its output has been read.</summary>
/// <param name="Console">A stream socket for the serial port, of which the machine keeps its own copy.</param>
/// <param name="Log">Takes the machine's notices.</param>
internal sealed record MachineLinks(SafeHandle Console, ILogger Log)
{
    public DeviceLinks Devices { get; init; } = new();

    /// <summary>Leads to gdb, for a plan that asks for a debugger. The machine takes it over once it runs.</summary>
    public Socket? Debugger { get; init; }
}
