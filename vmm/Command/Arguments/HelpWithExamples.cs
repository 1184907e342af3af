using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Arguments;

/// <summary>The usual help, followed by examples for the command that was asked about.</summary>
internal sealed class HelpWithExamples : SynchronousCommandLineAction
{
    private const string Overview = """
        Examples:
          minivmm run -- uname -a          run a command in a guest
          minivmm run                      get a shell in a guest
          minivmm doctor                   see what this host can do
          minivmm run --help               see every option of run
        """;

    private const string Run = """
        Disks:
          SPEC is PATH, path=PATH, ram=SIZE or null=SIZE, then any of: readonly, direct, snapshot,
          volatile, root, num_queues=N, queue_size=N, block_size=N, serial=TEXT, format=raw,
          engine=auto|io_uring|aio|sync
          A fault's KIND is read-error, write-error, flush-error, corrupt or delay, then any of:
          sectors=A-B, after=N, count=N, chance=P, seed=N, time=TIME

        Examples:
          minivmm run -- uname -a
          minivmm run --root / --share . -- make test
          minivmm run --copy-in ./tests --copy-out /tmp/results --timeout 5m -- ./tests/all.sh
          minivmm run --kernel arch/x86/boot/bzImage --cpus 4 -m 2G -- dmesg
          minivmm run --disk debian.img,root,snapshot -- cat /etc/os-release
          minivmm run --disk ram=64M --stats - -- dd if=/dev/vda of=/dev/null bs=4k iflag=direct

        On a terminal, Ctrl-C goes to the guest and Ctrl-A x quits.

        Exit status:
          the command's own, or 0 for power-off or reboot with no command
          122  the command succeeded, but the kernel reported trouble under --fail-on-warning
          123  the guest panicked, triple-faulted, or ended before the command did
          124  --timeout passed
          125  bad arguments, bad files, or no KVM
          126  the command could not be run
          127  the command was not found
          128+N  signal N ended the run
        """;

    private const string Start = """
        Examples:
          minivmm start web --root / --share . --publish 8080:80
          minivmm exec web --detach -- python3 -m http.server 80
          minivmm exec web --timeout 30s -- ./check.sh
          minivmm exec web                 get a shell
          minivmm stop web
        """;

    private const string Matrix = """
        Examples:
          minivmm matrix --kernel 6.1 --kernel 6.12 -- uname -r
          minivmm matrix --kernel 6.1 --kernel host --fail-on-warning --junit j.xml --copy-in tests -- tests/all.sh

        Each kernel writes its own files: --stats s.json gives s-6.1.json, and --copy-out /tmp/log:out/
        gives out/6.1/log. Writable images become snapshots. The command finds its kernel's name in
        MINIVMM_KERNEL.

        Exit status:
          0    the command passed on every kernel
          1    it failed on one
          125  a kernel could not be tried
          128+N  signal N ended the matrix
        """;

    private const string PowerCut = """
        With --fs, a fresh file system is at /mnt. Without it, the first disk that is not the root is
        under test, and each check starts with it unmounted. No image changes. $MINIVMM_PRINTED
        names a file with what was printed before the cut.

        Example:
          minivmm powercut --fs ext4 --check '! grep -q saved $MINIVMM_PRINTED || test -s /mnt/f' \
              -- sh -c 'date > /mnt/f; echo saved'

        Exit status:
          0    every check passed
          1    a check failed, hung or crashed the guest
          123  the guest crashed in the set-up or the workload
          125  bad arguments, a failed set-up or workload, or a check that fails before the workload
        """;

    private const string Lab = """
        Examples:
          minivmm lab -- ls -l /dev/kvm
          minivmm lab -- sh -c 'minivmm run -- true && minivmm run --cpus 2 -- nproc'
        """;

    public override bool ClearsParseErrors => true;

    public override int Invoke(ParseResult parseResult)
    {
        TextWriter output = parseResult.InvocationConfiguration.Output;
        using var usual = new StringWriter();
        parseResult.InvocationConfiguration.Output = usual;
        new HelpAction().Invoke(parseResult);

        // The library's usage line knows nothing of the two dashes, and puts the options where they would go to the guest.
        output.Write(usual.ToString().Replace("[<COMMAND>...] [options]", "[options] [-- <COMMAND> [<ARG>...]]", StringComparison.Ordinal));
        Command asked = parseResult.CommandResult.Command;
        if (asked switch { RootCommand => Overview, { Name: "run" } => Run, { Name: "start" or "exec" } => Start, { Name: "matrix" } => Matrix, { Name: "powercut" } => PowerCut, { Name: "lab" } => Lab, _ => null } is { } examples)
        {
            output.WriteLine(examples);
        }

        return ExitStatus.Success;
    }
}
