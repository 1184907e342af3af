namespace MiniVmm.Agent;

/// <summary>The channel closed. Whoever owns the machine knows why.</summary>
internal sealed class AgentGoneException() : IOException("The guest ended before it had answered.");
