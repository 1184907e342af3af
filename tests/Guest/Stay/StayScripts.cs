using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

/// <summary>Shell for tests of guests that stay, which run as an ordinary user and enter the lab by themselves.</summary>
internal static class StayScripts
{
    /// <summary>A command for a guest, after which its init answers no more.</summary>
    public const string Wedge = "cd /sys/fs/cgroup; mkdir ice; echo 1 > ice/cgroup.procs; echo 1 > ice/cgroup.freeze";

    /// <summary>
    /// Has <c>minivmm</c> run as that user, with guests of the test's own, which are stopped at its end.
    /// <c>fails STATUS TEXT COMMAND...</c> expects that status, and that text on standard error.
    /// </summary>
    private static string Prelude => Scripts.AsOrdinaryUser + """
        minivmm() { $become MINIVMM_GUESTS="$guests" minivmm "$@"; }
        guests=$PWD/guests
        trap 'for name in $(minivmm list | sed "1d; s/ .*//"); do minivmm stop $name || true; done' EXIT
        fails() {
            expected=$1 text=$2; shift 2; status=0
            "$@" 2> said || status=$?
            [ $status = $expected ] && grep -qE -- "$text" said || { echo "$*: status $status, and:"; cat said; exit 1; } >&2
        }
        same() { [ "$1" = "$2" ] || { echo "expected '$1', and got '$2'" >&2; exit 1; }; }
        eventually() { for try in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; "$@"; }

        """;

    public static Outcome Run(string script, Scratch scratch) => ThisHost.Shell(Prelude + script, scratch).Expect();
}
