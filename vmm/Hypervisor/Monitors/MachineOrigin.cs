using MiniVmm.Saving;
using MiniVmm.States;

namespace MiniVmm.Monitors;

/// <summary>Where a machine's guest comes from.</summary>
internal abstract record MachineOrigin
{
    /// <summary>It boots.</summary>
    public sealed record Kernel : MachineOrigin;

    /// <summary>It starts from a saved state if the cache has one, and else boots and leaves one there.</summary>
    public sealed record Cache(StateCache States) : MachineOrigin;

    /// <summary>It goes on from a checkpoint of a machine with the same devices.</summary>
    public sealed record Frozen(string Folder) : MachineOrigin;

    /// <summary>It has booted already, and waits in KVM.</summary>
    public sealed record Waiting(WaitingGuest Guest) : MachineOrigin;
}
