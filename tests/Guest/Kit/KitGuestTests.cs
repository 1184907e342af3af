using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>One boot of the kit's guest, whose command leaves a file in /results for each thing that it saw, and then fails.</summary>
public sealed class KitGuestTests(KitGuestTests.OneBoot boot) : IClassFixture<KitGuestTests.OneBoot>
{
    [Fact]
    public void A_dynamic_program_runs_away_from_its_library_and_a_failed_commands_results_come_back()
    {
        boot.Outcome.Expect(3);
        Assert.Equal("the square root of 1764 is 42\n", Result("program"));
    }

    [Fact]
    public void File_systems_and_the_null_disk_load_on_demand() => Assert.Equal("ext4\nvfat\n/dev/nullb0\n", Result("modules"));

    [Fact]
    public void Init_does_not_wake_while_a_command_runs() => Assert.Equal("0\n", Result("wakeups"));

    [Fact]
    public void Loopback_and_the_usual_links_are_there() => Assert.Equal("pinged\nthrough the links\n", Result("system"));

    [Fact]
    public void A_file_system_that_is_left_mounted_and_in_use_is_clean_and_whole()
    {
        Outcome check = ThisHost.Shell("e2fsck -fn ext4.img; dumpe2fs -h ext4.img; debugfs -R 'cat late' ext4.img", boot.Scratch).Expect();

        Assert.DoesNotContain("needs_recovery", check.Output);
        Assert.EndsWith("never synced\n", check.Output);
    }

    [Fact]
    public void Cached_writes_to_a_raw_disk_are_not_lost() => Assert.StartsWith("never synced\n", boot.Scratch.Read("raw.img"));

    private string Result(string name) => boot.Scratch.Read($"results/{name}");

    public sealed class OneBoot : IDisposable
    {
        private const string Program = """
            #include <stdio.h>
            double root(double);
            int main(void) { double x; return scanf("%lf", &x) != 1 || printf("the square root of %g is %g\n", x, root(x)) < 0; }
            """;

        private const string Inside = """
            mkdir /results /ext4 /vfat; cd /results
            program </number >program

            mount /dev/vda /ext4
            mkdosfs /dev/vdc >/dev/null; mount /dev/vdc /vfat
            modprobe null_blk
            { awk '$2 == "/ext4" || $2 == "/vfat" { print $3 }' /proc/mounts; ls /dev/nullb0; } >modules

            wakeups() { awk '/^voluntary/ { print $2 }' /proc/1/status; }
            before=$(wakeups); sleep 2; echo $(($(wakeups) - before)) >wakeups

            { ping -c 1 localhost >/dev/null && echo pinged; echo through the links | cat /dev/stdin; } >system

            exec 3>/ext4/late 4>/dev/vdb
            echo never synced >&3; echo never synced >&4
            sleep 1000 &
            exit 3
            """;

        public OneBoot()
        {
            Scratch.Write("program.c", Program);
            Scratch.Write("inside.sh", Inside);
            Scratch.Write("number", "1764");
            ThisHost.Shell("""
                echo 'double sqrt(double); double root(double x) { return sqrt(x); }' | gcc -xc -shared -fPIC -o libroot.so - -lm
                gcc -o program program.c -L. -lroot -Wl,-rpath,'$ORIGIN'
                mke2fs -q -t ext4 ext4.img 16M; truncate -s 1M raw.img
                """, Scratch).Expect();
            Outcome = KvmHost.Shell("""
                minivmm run --disk ext4.img --disk raw.img --disk ram=8M --copy-in program:/usr/bin --copy-in number:/number \
                    --copy-in inside.sh:/ --copy-out /results:results -- sh -e /inside.sh
                """, Scratch);
        }

        internal Scratch Scratch { get; } = new();

        internal Outcome Outcome { get; }

        public void Dispose() => Scratch.Dispose();
    }
}
