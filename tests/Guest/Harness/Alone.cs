namespace MiniVmm.GuestTests.Harness;

/// <summary>
/// The classes that have the machine to themselves. <c>make test</c> runs all others two at a time, and these afterwards.
/// A test belongs here if it needs a poller and its guest to have a core each, as one does that counts their doorbells.
/// </summary>
[CollectionDefinition(Name, DisableParallelization = true)]
public sealed class Alone
{
    public const string Name = nameof(Alone);
}
