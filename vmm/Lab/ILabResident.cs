using MiniVmm.States;

namespace MiniVmm.Lab;

/// <summary>A program that is started in a lab before the lab is saved, and so runs already in each restored one. Such a lab mounts none of the host's files.</summary>
internal interface ILabResident
{
    /// <summary>Adds all that its state depends on.</summary>
    StateKey Describe(StateKey lab);

    /// <summary>Starts it by <see cref="Agent.AgentClient.Reside"/>, and ends once it has nothing more to say.</summary>
    Task SettleAsync(LabHost lab, CancellationToken cancellation);
}
