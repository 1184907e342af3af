namespace MiniVmm.Plans;

/// <param name="Waits">The guest stands at its first instruction until it is told to go on.</param>
/// <param name="KernelIsInPlace">The kernel is loaded where it will run, as an ELF file is, and does not unpack itself.</param>
internal sealed record DebugPlan(bool Waits, bool KernelIsInPlace);
