using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary>A share is a local disk to the guest, whatever it lies on, for a caller with no privileges.</summary>
public sealed class HostVolumeTests : IDisposable
{
    private const string OtherChecks = """
        folders left: 0
        locks after a write: taken, busy
        locks after a move: taken, busy
        linked: old new, twin: old
        unpacked: character special file 1234
        files: one two one
        Read-only
        on the host: one two one, modes 755 555 444

        """;

    private readonly Scratch _scratch = new();

    /// <summary>The seed is one with which every kind of operation succeeds in so few steps.</summary>
    [Fact]
    public void Random_operations_and_known_traps_end_as_in_a_local_folder() =>
        Assert.Equal($"plain: agreed\ntmpfs: agreed\noverlay: agreed\n{OtherChecks}", Compare("4 250 18"));

    [Fact]
    [Trait("Duration", "Long")]
    public void Random_operations_agree_for_many_seeds()
    {
        string agreed = string.Concat(
            from volume in new[] { "plain", "tmpfs", "overlay" }
            from seed in Enumerable.Range(0, 7)
            select $"{volume}: agreed\n");

        Assert.Equal(agreed + OtherChecks, Compare("10 1000 $(seq 101 107)", TimeSpan.FromHours(3)));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Random_operations_and_known_traps_end_the_same_over_9p() => Assert.Equal(
        $"plain: agreed\ntmpfs: agreed\noverlay: agreed\n{OtherChecks}",
        Compare("4 250 18", TimeSpan.FromHours(1), NinePKernel.In(_scratch)));

    public void Dispose()
    {
        // The runtime cannot remove a name that is not UTF-8.
        ThisHost.Shell("chmod -R u+rwX .; rm -rf ./*", _scratch).Expect();
        _scratch.Dispose();
    }

    private string Compare(string arguments, TimeSpan? timeout = null, string? kernel = null)
    {
        GuestProgram.Build("differ", _scratch, "Shares");
        GuestProgram.Build("saver", _scratch, "Shares");
        GuestProgram.Build("locker", _scratch, "Shares");
        string script = $"cp '{Repository.Root}'/tests/Guest/Shares/volumes-*.sh .; KERNEL='{kernel}' sh volumes-host.sh {arguments}";
        return ThisHost.Shell(script, _scratch, timeout: timeout).Expect().Output;
    }
}
