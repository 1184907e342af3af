using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.PowerCuts;

/// <summary>Real programs on ext4, from the host's own root. Each passes when it is used rightly, and is caught when it is not.</summary>
[Trait("Duration", "Long")]
public sealed class ProgramTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("EXTRA", 0)]
    [InlineData("OFF", 1)]
    public void Sqlite_keeps_what_it_has_committed(string synchronous, int status) => Cut(status, $$"""
        --setup 'mount /dev/vda /mnt && sqlite3 /mnt/db "create table t(n)"' \
        --check 'mount /dev/vda /mnt && [ "$(sqlite3 /mnt/db "pragma integrity_check; select count(*) >= $(wc -l < $MINIVMM_PRINTED) from t" | xargs)" = "ok 1" ]' \
        -- sh -ec 'for n in $(seq 10); do sqlite3 /mnt/db "pragma synchronous={{synchronous}}; insert into t values($n)"; echo committed $n; done'
        """);

    [Theory]
    [InlineData("sync", 0)]
    [InlineData(":", 1)]
    public void A_file_that_is_replaced_holds_what_was_acknowledged(string sync, int status) => Cut(status, $$"""
        --setup 'mount /dev/vda /mnt && echo 0 > /mnt/f' \
        --check 'mount /dev/vda /mnt && [ "$(cat /mnt/f)" -ge $(wc -l < $MINIVMM_PRINTED) ]' \
        -- sh -ec 'for n in $(seq 10); do echo $n > /mnt/new; {{sync}} /mnt/new; mv /mnt/new /mnt/f; {{sync}} /mnt; echo saved $n; done'
        """);

    [Theory]
    [InlineData(1, 0)]
    [InlineData(0, 1)]
    public void A_busy_ext4_is_whole_once_its_journal_is_replayed(int barrier, int status) => Cut(status, $$"""
        --setup 'mount -o barrier={{barrier}} /dev/vda /mnt' \
        --check 'mount /dev/vda /mnt && umount /mnt && e2fsck -fn /dev/vda' \
        -- sh -ec 'cd /mnt; for n in $(seq 8); do mkdir d$n; for f in a b c d; do seq $((n * 999)) > d$n/$f; done; ln d$n/a l$n; mv d$n/b m$n; rm -rf d$((n - 2)); sync -f .; done'
        """);

    private void Cut(int status, string arguments)
    {
        ThisHost.Shell("mkfs.ext4 -q -b 4096 data.img 64M", _scratch).Expect();

        Outcome outcome = ThisHost.Shell($"minivmm powercut --root / --disk data.img {arguments}", _scratch, timeout: TimeSpan.FromMinutes(20)).Expect(status);

        Assert.Contains(status == 0 ? "The check passed: tried 200 different states" : "Finding 1:", outcome.Error);
        Assert.DoesNotContain("passed it in a new guest", outcome.Error);
    }
}
