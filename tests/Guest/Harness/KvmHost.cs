using MiniVmm.Kvm;

namespace MiniVmm.GuestTests.Harness;

/// <summary>
/// Runs commands where there is KVM: on this host if it has it, or else in a <see cref="SharedLab"/>.
/// A lab that dies or hangs fails the test that was using it, and the next test gets a new one.
/// </summary>
internal static class KvmHost
{
    public static bool IsLab { get; } = KvmSupport.Probe() is not null;

    /// <summary><c>minivmm run</c> with these arguments.</summary>
    public static Outcome Run(params string[] arguments) => Execute([Repository.Executable, "run", .. arguments]);

    /// <inheritdoc cref="ThisHost.Shell"/>
    public static Outcome Shell(string script, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null) =>
        Execute(["/bin/sh", "-ec", script], scratch, input, timeout);

    public static Outcome Execute(string[] command, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null)
    {
        if (!IsLab)
        {
            return ThisHost.Execute(command, scratch, input, timeout);
        }

        using var abandonment = new CancellationTokenSource();
        CancellationToken abandoned = abandonment.Token;
        string folder = scratch?.Path ?? Repository.Root;
        return ThisHost.Collect(timeout, abandonment.Cancel, (output, error) => SharedLab.RunAsync(command, folder, input ?? [], output, error, abandoned));
    }
}
