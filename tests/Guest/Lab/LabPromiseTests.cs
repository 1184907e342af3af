using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

/// <summary>One run of <c>minivmm lab</c>, whose command leaves a file for each thing that it saw.</summary>
public sealed class LabPromiseTests(LabPromiseTests.OneLab lab) : IClassFixture<LabPromiseTests.OneLab>
{
    [Fact]
    public void The_three_streams_and_the_status_pass_through()
    {
        lab.Outcome.Expect(7);
        Assert.Equal(OneLab.Input, lab.Outcome.OutputBytes);
        Assert.Equal("on standard error\n", lab.Outcome.Error);
    }

    [Fact]
    public void The_command_is_root_in_the_callers_folder() => Assert.Equal($"0 {lab.Scratch.Path}\n", lab.Scratch.Read("identity"));

    [Fact]
    public void Shared_memory_is_the_labs_own()
    {
        Assert.Equal("own\n", lab.Scratch.Read("shm"));
        Assert.False(Path.Exists($"/dev/shm/{Path.GetFileName(lab.Scratch.Path)}"));
    }

    [Fact]
    public void No_work_can_get_onto_the_first_cpu() => Assert.Equal("Cpus_allowed_list:\t1-2\nrefused\n", lab.Scratch.Read("cpus"));

    [Fact]
    public void Two_vms_hold_kvms_static_keys_on() => Assert.Equal("2\n", lab.Scratch.Read("vcpus"));

    [Fact]
    public void Each_node_has_a_working_cpu_and_memory() => Assert.Equal("0-1\n2\n0-1\n", lab.Scratch.Read("nodes"));

    [Fact]
    public void A_flush_reaches_the_hosts_file_and_a_plain_write_does_not_flush()
    {
        Assert.Contains(lab.Scratch["flushed"], lab.Scratch.Read("syncs"));
        Assert.DoesNotContain(lab.Scratch["written"], lab.Scratch.Read("syncs"));
    }

    public sealed class OneLab : IDisposable
    {
        internal static readonly byte[] Input = [.. Enumerable.Range(0, 1_000_000).Select(index => (byte)(index % 251))];

        private const string SyncRecorder = """
            #include <stdio.h>
            #include <sys/syscall.h>
            #include <unistd.h>

            int fsync(int file)
            {
                char link[64], path[4096] = "";
                FILE *record = fopen(RECORD, "a");

                sprintf(link, "/proc/self/fd/%d", file);
                readlink(link, path, sizeof(path) - 1);
                fprintf(record, "%s\n", path);
                fclose(record);
                return syscall(SYS_fsync, file);
            }

            int fdatasync(int file) { return fsync(file); }
            """;

        private const string Inside = """
            echo "$(id -u) $PWD" >identity
            ls -A /dev/shm >shm; echo own | tee "/dev/shm/${PWD##*/}" >>shm
            { grep Cpus_allowed_list /proc/self/status; taskset -c 0 true 2>/dev/null || echo refused; } >cpus
            ls -d /sys/kernel/debug/kvm/*/vcpu0 | wc -l >vcpus
            cat /sys/devices/system/node/node*/cpulist /sys/devices/system/node/has_memory >nodes
            echo data >written
            echo data | dd of=flushed conv=fdatasync status=none
            cat
            echo on standard error >&2
            exit 7
            """;

        public OneLab()
        {
            Scratch.Write("recorder.c", SyncRecorder);
            Scratch.Write("inside.sh", Inside);
            Outcome = ThisHost.Shell("""
                gcc -shared -fPIC -DRECORD="\"$PWD/syncs\"" -o recorder.so recorder.c
                LD_PRELOAD=$PWD/recorder.so exec minivmm lab --nodes 2 -- sh -e inside.sh
                """, Scratch, Input);
        }

        internal Scratch Scratch { get; } = new();

        internal Outcome Outcome { get; }

        public void Dispose() => Scratch.Dispose();
    }
}
