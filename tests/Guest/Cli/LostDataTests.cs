using System.Diagnostics;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Shares;

namespace MiniVmm.GuestTests.Cli;

/// <summary>A host with no room: the status says so, the error names the file, and earlier results stay.</summary>
public sealed class LostDataTests : IDisposable
{
    private const string FullFolder = """
        mkdir tiny; mount -t tmpfs -o size=1m tiny tiny; truncate -s 8M tiny/sparse.img

        """;

    private const string Overfill = "dd if=/dev/zero of=/dev/vda bs=1M count=4 2>/dev/null";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("always")]
    [InlineData("never")]
    public void An_image_that_lost_writes_fails_a_command_that_succeeded(string lab)
    {
        _scratch.Write("host", FullFolder + $"""
            minivmm run --lab {lab} --disk tiny/sparse.img --stats /dev/stdout -- sh -c '{Overfill}; echo dd $?' > both || echo status $? >> both
            """);

        const string Script = "unshare --map-root-user --mount sh -e host; cat both";
        Outcome outcome = (lab == "always" ? ThisHost.Shell(Script, _scratch) : KvmHost.Shell(Script, _scratch)).Expect();

        Assert.Matches("(?s)^dd 0\n{.*\"exit_status\": 125,.*}\nstatus 125\n$", outcome.Output);
        Assert.Contains("could not store all that the guest wrote to 'tiny/sparse.img'", outcome.Error);
    }

    [Fact]
    public void Scratch_files_and_mapped_files_that_the_host_cannot_store_fail_the_run()
    {
        // The scratch disk's size is fixed at the start, and the guest then takes its room away through the share.
        _scratch.Write("mapper.c", """
            #include <fcntl.h>
            #include <sys/mman.h>
            int main(void) { *(char *)mmap(0, 1, PROT_WRITE, MAP_SHARED, open("sparse", O_RDWR), 0) = 1; }
            """);
        _scratch.Write("host", """
            gcc -o mapper mapper.c; mkdir tiny; mount -t tmpfs -o size=300m tiny tiny; cd tiny; truncate -s 4k sparse
            TMPDIR=$PWD minivmm run --lab always --root / --share . -- sh -c '
                fallocate -l 296M filler; cat /dev/zero >rest; ../mapper
                head -c 100k /dev/zero >/tmp/file; sync; echo done' || echo status $?
            """);

        Outcome outcome = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect();

        Assert.Equal("done\nstatus 125\n", outcome.Output);
        Assert.Matches("could not store all that the guest wrote to mapped files in '.*' and its scratch files in '.*/tiny'", outcome.Error);
    }

    [Theory]
    [InlineData("../mapper", 125)]
    [InlineData("cat /dev/zero >plain; cat /dev/zero 1<>other", 0)]
    public void Over_9p_a_lost_page_fails_the_run_and_an_error_that_the_program_saw_does_not(string work, int status)
    {
        _scratch.Write("mapper.c", """
            #include <fcntl.h>
            #include <string.h>
            #include <sys/mman.h>
            #include <unistd.h>
            int main(void)
            {
                int size = 2 << 20, file = open("mapped", O_RDWR | O_CREAT, 0600);
                if (ftruncate(file, size) == 0)
                    memset(mmap(0, size, PROT_WRITE, MAP_SHARED, file, 0), 1, size);
            }
            """);
        _scratch.Write("host", FullFolder + $"""
            gcc -o mapper mapper.c; cd tiny
            minivmm run --lab always --kernel {NinePKernel.In(_scratch)} --root / --share . -- sh -c '{work}; echo done' && status=0 || status=$?
            echo status $status
            """);

        Outcome outcome = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect();

        Assert.Equal($"done\nstatus {status}\n", outcome.Output);
        Assert.Contains(status == 0 ? "No space left on device" : "could not store all that the guest wrote to mapped files", outcome.Error);
    }

    [Fact]
    public void A_checkpoint_that_finds_no_room_names_the_hosts_file_and_leaves_the_guest_running()
    {
        _scratch.Write("host", FullFolder + """
            export MINIVMM_GUESTS=$PWD/guests; minivmm start full --lab always; trap 'minivmm stop full' EXIT
            minivmm checkpoint full tiny/saved || echo status $?
            ls tiny; minivmm exec full -- echo alive
            """);

        Outcome outcome = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect();

        Assert.Equal("status 125\nsparse.img\nalive\n", outcome.Output);
        Assert.Contains($"No space left on device : '{_scratch["tiny/saved/machine"]}'. Choose", outcome.Error);
    }

    [Fact]
    public async Task The_library_throws_for_a_disk_that_lost_writes()
    {
        // A process whose mounts are its own lends them out through /proc.
        _scratch.Write("host", FullFolder + "echo $$; read -r _");
        using var holder = Process.Start(new ProcessStartInfo("unshare", "--map-root-user --mount sh -e host")
        {
            WorkingDirectory = _scratch.Path,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        })!;
        await using StreamWriter holding = holder.StandardInput;
        string image = $"/proc/{await holder.StandardOutput.ReadLineAsync()}/cwd/tiny/sparse.img";
        VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Disks = [DiskSpec.File(image)] });

        CommandResult result = await guest.RunAsync("sh", "-c", Overfill);
        var failure = await Assert.ThrowsAsync<MiniVmmException>(() => guest.DisposeAsync().AsTask());

        Assert.Equal(0, result.ExitStatus);
        Assert.Contains(image, failure.Message);
    }

    [Fact]
    public void Earlier_results_outlive_a_full_disk_and_links_in_an_output_folder_are_not_followed()
    {
        _scratch.Write("host", FullFolder + """
            mkdir tiny/folder out; results='copy-6.12 folder/6.12/file stats-6.12 trace-6.12 junit'
            mkdir tiny/folder/6.12; for name in $results; do echo earlier > tiny/$name; done
            echo precious > target; ln -s ../target out/6.12.stderr; ln -s ../target out/log-6.12
            cat /dev/zero > tiny/filler 2> /dev/null || true
            minivmm matrix --kernel 6.12 --output out --junit tiny/junit --stats tiny/stats --trace tiny/trace --console-log out/log \
                --copy-out /made/file:tiny/copy --copy-out /made:tiny/folder \
                -- sh -c 'mkdir /made; seq 9999 > /made/file' > /dev/null || echo status $?
            cd tiny; cat $results ../target; find . -name '.minivmm*'
            """);

        Outcome outcome = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect();

        Assert.Equal("status 125\nearlier\nearlier\nearlier\nearlier\nearlier\nprecious\n", outcome.Output);
        Assert.All(
            ["copy-6.12", "folder/6.12/file", "stats-6.12", "trace-6.12", "junit"],
            name => Assert.Contains($"tiny/{name}': No space left", outcome.Error));
    }
}
