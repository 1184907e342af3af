namespace MiniVmm.GuestTests.Harness;

/// <summary>Shell for trying MiniVmm as someone who is not root, has an empty home, and so has no kit.</summary>
internal static class Newcomer
{
    /// <summary>Defines <c>as_newcomer COMMAND...</c>, which runs in <c>home</c>. A test that is root lends it the group of <c>/dev/kvm</c>.</summary>
    public const string Functions = """
        chmod 755 .; mkdir home
        if [ "$(id -u)" = 0 ]; then
            chown 65534:65534 home
            become="setpriv --reuid=65534 --regid=65534 --groups=$(stat -c %g /dev/kvm 2>/dev/null | grep -vx 0 || echo 65534)"
        fi
        as_newcomer() (cd home; exec $become env -u XDG_CACHE_HOME -u MINIVMM_KIT -u TMPDIR HOME="$PWD" PATH=/usr/bin:/bin "$@")

        """;

    /// <summary>Arguments of <c>run</c> that print the name of a disk's driver.</summary>
    public const string ShowDriver = "--disk null=1M -- sh -c 'basename $(readlink /sys/block/vda/device/driver)'";
}
