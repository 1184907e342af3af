namespace MiniVmm;

/// <summary>How the guest and the host tell each other about disk requests.</summary>
public enum IoMode
{
    /// <summary>Both sides poll, so a busy disk costs no VM exit.</summary>
    Exitless,

    /// <summary>The host polls for requests, and the guest takes an interrupt for completions.</summary>
    HostPoll,

    /// <summary>The guest kicks and the host interrupts, as with an ordinary virtio disk.</summary>
    Interrupt,
}
