using System.Globalization;
using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.PowerCuts;

/// <summary>Programs on real file systems. Each passes when it is used rightly, and is caught, with the file and the cause, when it is not.</summary>
[Trait("Duration", "Long")]
public sealed class ProgramTests : IDisposable
{
    private const string EachFileSystem = "--fs ext4 --fs xfs --fs btrfs";
    private const string Acknowledged = "$(wc -l < $MINIVMM_PRINTED)";
    private const string NewOnceSaved = "--setup 'echo old > /mnt/f' --check '! grep -q saved $MINIVMM_PRINTED || grep -q new /mnt/f'";
    private const string AbsentOrWhole = "--check '[ ! -e /mnt/f ] || grep -q new /mnt/f'";

    private static readonly Dictionary<string, string> CorrectPrograms = new()
    {
        ["mount and unmount"] = """
            --setup 'echo kept > /mnt/f; umount /mnt' --check 'grep -q kept /mnt/f' \
            -- sh -ec 'for n in 1 2; do mount /dev/vda /mnt; : > /mnt/$n; umount /mnt; done'
            """,
        ["safe replace"] = $"""
            --setup 'echo 0 > /mnt/f' --check '[ "$(cat /mnt/f)" -ge {Acknowledged} ]' \
            -- sh -ec 'for n in 1 2 3; do echo $n > /mnt/new; sync /mnt/new; mv /mnt/new /mnt/f; sync /mnt; echo saved $n; done'
            """,
        ["synced log"] = $"""
            --setup ': > /mnt/log' --check 'n=$((2000 * {Acknowledged})); [ "$(head -n $n /mnt/log | md5sum)" = "$(seq $n | md5sum)" ]' \
            -- sh -ec 'for n in 0 2 4 6; do seq $((n * 1000 + 1)) $((n * 1000 + 2000)) >> /mnt/log; sync -d /mnt/log; echo logged; done'
            """,
        ["SQLite"] = Sqlite("EXTRA"),
    };

    private readonly Scratch _scratch = new();

    /// <summary><c>make powercuts</c> sets these from its SEEDS and STATES.</summary>
    private static int Seeds => Setting("POWERCUT_SEEDS", 5);

    private static int States => Setting("POWERCUT_STATES", 200);

    public static TheoryData<string, int> ProgramsAndSeeds
    {
        get
        {
            TheoryData<string, int> rows = [];
            foreach (string program in CorrectPrograms.Keys)
            {
                for (int seed = 0; seed < Seeds; seed++)
                {
                    rows.Add(program, seed);
                }
            }
            return rows;
        }
    }

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [MemberData(nameof(ProgramsAndSeeds))]
    public void A_correct_program_passes_on_each_file_system(string program, int seed)
    {
        JsonNode report = Cut(0, $"{EachFileSystem} --seed {seed} --states {States} {CorrectPrograms[program]}");

        Assert.Equal([true, true, true], report["file_systems"]!.AsArray().Select(each => (bool)each!["passed"]!));
    }

    [Theory]
    [InlineData(NewOnceSaved, "echo new >> /mnt/f; echo saved", "bytes", "it was never synced")]
    [InlineData(NewOnceSaved, "echo new > /mnt/t; sync /mnt/t; mv /mnt/t /mnt/f; echo saved", "name", "renamed to it at step 4, and its folder was never synced")]
    [InlineData(AbsentOrWhole, "echo new > /mnt/t; mv /mnt/t /mnt/f", "bytes", "renamed from /mnt/t at step 3")]
    [InlineData(AbsentOrWhole, "echo new > /mnt/t; mv /mnt/t /mnt/f; sync /mnt/f /mnt", "bytes", "renamed from /mnt/t at step 3")]
    public void A_missing_sync_is_found_soon_and_named_on_each_file_system(string check, string workload, string lost, string cause)
    {
        JsonNode report = Cut(1, $"{EachFileSystem} --states 20 {check} -- sh -ec '{workload}'");

        Assert.Equal(["ext4", "xfs", "btrfs"], report["findings"]!.AsArray().Select(finding => (string)finding!["file_system"]!));
        Assert.All(report["findings"]!.AsArray().Select(finding => finding!["files"]![0]!), file =>
        {
            Assert.Equal(("/mnt/f", lost), ((string)file["path"]!, (string)file["lost"]!));
            Assert.Contains(cause, (string)file["description"]!);
        });
    }

    [Theory]
    [InlineData("flush", "|| true", 1)]
    [InlineData("flush", "", 0)]
    [InlineData("write", "|| true", 1)]
    [InlineData("write", "", 0)]
    public void Failing_each_request_finds_a_program_that_ignores_what_fsync_says(string kind, string ignoring, int status)
    {
        JsonNode report = Cut(status, $"--fs ext4 --jobs 2 --fail-each {kind} {NewOnceSaved} -- sh -ec 'echo new >> /mnt/f; sync /mnt/f {ignoring}; echo saved'");

        Assert.Equal(status == 1, $"{report["findings"]}".Contains("the fsync at step 2 failed"));
        Assert.True(status == 1 || (int)report["failures"]!["tried"]! == (int)report["failures"]!["total"]!);
    }

    [Fact]
    public void Git_loses_a_commit_that_is_still_in_its_lock_file()
    {
        JsonNode report = Cut(1, $"""
            --root / --fs ext4 --states 12 --env GIT_CONFIG_GLOBAL=/dev/null \
            --setup 'cd /mnt && git init -qb master && git config core.fsync all && git config user.name a && git config user.email a@example.com && git commit -qm 0 --allow-empty' \
            --check 'cd /mnt && [ $(git rev-list --count HEAD) -gt {Acknowledged} ]' \
            -- sh -ec 'cd /mnt; for n in 1 2; do echo $n > f; git add f; git commit -qm $n; echo committed; done'
            """);

        Assert.Equal("/mnt/.git/refs/heads/master.lock", (string?)report["findings"]![0]!["files"]![0]!["renamed_from"]);
    }

    [Fact]
    public void Sqlite_that_does_not_sync_is_caught() => Assert.Contains("/mnt/db", $"{Cut(1, $"--fs ext4 {Sqlite("OFF")}")["findings"]![0]!["files"]}");

    [Theory]
    [InlineData("always", 0)]
    [InlineData("no", 1)]
    public void The_redis_sample_runs(string policy, int status)
    {
        Outcome outcome = ThisHost.Shell($"'{Repository.Root}/samples/PowerCuts/redis/test.sh' {policy} --states 60", _scratch, timeout: TimeSpan.FromMinutes(20));

        outcome.Expect(status);
        JsonNode moments = _scratch.Json("powercut-results/powercut.json")["moments"]!;
        Assert.True(status == 0 ? (int)moments["tried"]! == (int)moments["total"]! : outcome.Error.Contains(".incr.aof"), outcome.Error);
    }

    [Theory]
    [InlineData(1, 0)]
    [InlineData(0, 1)]
    public void A_busy_ext4_is_whole_once_its_journal_is_replayed(int barrier, int status)
    {
        ThisHost.Shell("mkfs.ext4 -q -b 4096 data.img 64M", _scratch).Expect();

        Cut(status, $$"""
            --root / --disk data.img --setup 'mount -o barrier={{barrier}} /dev/vda /mnt' \
            --check 'mount /dev/vda /mnt && umount /mnt && e2fsck -fn /dev/vda' \
            -- sh -ec 'cd /mnt; for n in $(seq 8); do mkdir d$n; for f in a b c d; do seq $((n * 999)) > d$n/$f; done; ln d$n/a l$n; mv d$n/b m$n; rm -rf d$((n - 2)); sync -f .; done'
            """);
    }

    [Theory]
    [InlineData("4096", 0)]
    [InlineData("512", 1)]
    public void Only_a_disk_that_tears_sectors_can_tear_the_superblock_of_ext4(string tear, int status)
    {
        ThisHost.Shell("mkfs.ext4 -q data.img 64M", _scratch).Expect();

        Cut(status, $"--disk data.img {(tear == "4096" ? "" : $"--tear {tear}")} --check 'mount /dev/vda /mnt' -- sh -c 'mount /dev/vda /mnt; umount /mnt'");
    }

    private static int Setting(string name, int usual) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } text ? int.Parse(text, CultureInfo.InvariantCulture) : usual;

    private static string Sqlite(string synchronous) => $"""
        --copy-in /usr/bin/sqlite3:/bin/sqlite3 --setup 'sqlite3 /mnt/db "create table t(n)"' \
        --check '[ "$(sqlite3 /mnt/db "pragma integrity_check; select count(*) >= {Acknowledged} from t" | xargs)" = "ok 1" ]' \
        -- sh -ec 'for n in 1 2; do sqlite3 /mnt/db "pragma synchronous={synchronous}; insert into t values($n)"; echo committed $n; done'
        """;

    private JsonNode Cut(int status, string arguments)
    {
        Outcome outcome = ThisHost.Shell($"minivmm powercut {arguments}", _scratch, timeout: TimeSpan.FromMinutes(20)).Expect(status);

        Assert.DoesNotContain("passed it in a new guest", outcome.Error);
        return _scratch.Json("powercut-results/powercut.json");
    }
}
