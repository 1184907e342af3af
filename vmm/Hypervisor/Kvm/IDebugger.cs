using MiniVmm.Devices.Memory;

namespace MiniVmm.Kvm;

/// <summary>A debugger's way into a machine. It may use a vCPU only while that vCPU's thread is inside one of its methods.</summary>
internal interface IDebugger
{
    /// <param name="vcpus">None has run yet.</param>
    /// <param name="memory">The guest's RAM.</param>
    /// <param name="interrupt">Has every vCPU that runs call <see cref="Visit"/> soon.</param>
    /// <param name="kill">Ends the machine.</param>
    void Attach(Vcpu[] vcpus, GuestMemory memory, Action interrupt, Action kill);

    /// <summary>On a vCPU's thread: before its first instruction, after each signal, and at each debug exit. The vCPU stands still until it returns.</summary>
    void Visit(int index, bool trapped);

    /// <summary>On the thread of the vCPU that crashed, before the machine ends. It may block too.</summary>
    void Crashed();

    /// <summary>The machine is ending: let every vCPU go, and never touch one again.</summary>
    void Release();
}
