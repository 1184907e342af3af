using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Packaging;

/// <summary>The GitHub Action's script, in the environment that a runner gives it.</summary>
public sealed class ActionTests : IDisposable
{
    private static readonly string Runner = $$"""
        mkdir -p temp work package/bin tools
        export RUNNER_TEMP=$PWD/temp GITHUB_WORKSPACE=$PWD/work GITHUB_OUTPUT=$PWD/output GITHUB_PATH=$PWD/path GITHUB_ENV=$PWD/env INPUT_TARBALL=$PWD/minivmm.tar.gz
        action='{{Repository.Root}}/packaging/action.sh'
        script() { printf '#!/bin/sh\n%s\n' "$2" >$1; chmod +x $1; }
        script tools/sudo "echo sudo \"\$@\" >>$PWD/log; [ \$2 != chown ] || touch $PWD/owned"
        PATH=$PWD/tools:$PATH

        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void It_installs_once_and_runs_the_script_in_a_guest_that_shares_the_workspace()
    {
        Outcome outcome = Shell($$"""
            script package/bin/minivmm "MINIVMM_KIT='$MINIVMM_KIT' exec '{{Repository.Executable}}' \"\$@\""
            tar -czf minivmm.tar.gz package
            "$action" plan; "$action" install; rm minivmm.tar.gz; "$action" install
            cd work
            INPUT_OPTIONS="--env 'WORDS=two  words'" INPUT_RUN='echo "$WORDS in $(</proc/sys/kernel/hostname)" >result; exit 3' "$action" run
            """);

        outcome.Expect(3);
        Assert.Equal("two  words in minivmm\n", _scratch.Read("work/result"));
        Assert.Matches("folder=.*/temp/minivmm\nkey=minivmm-[0-9a-f]{32}\n", _scratch.Read("output"));
        Assert.StartsWith(_scratch["temp/minivmm/program/bin"], _scratch.Read("path"), StringComparison.Ordinal);
    }

    [Fact]
    public void It_asks_for_kvm_fetches_the_kernels_and_runs_several_as_a_matrix()
    {
        Outcome outcome = Shell("""
            script package/bin/minivmm "[ \$1 = doctor ] || echo \"\$@\" >>$PWD/log; [ -e $PWD/owned ] || echo 'mend  KVM   You have no permission to open /dev/kvm.'"
            tar -czf minivmm.tar.gz package
            export INPUT_KERNEL='6.1
            6.12' INPUT_RUN=true INPUT_OPTIONS='--junit j.xml'
            "$action" plan; INPUT_KERNEL=6.1 "$action" plan; "$action" plan; "$action" install; "$action" run
            """).Expect();

        Assert.Matches(
            @"chown \S+ /dev/kvm\nkit --kernel 6.1 --kernel 6.12\nmatrix --kernel 6.1 --kernel 6.12 --root / --share \S+/work --junit j.xml -- bash -eo pipefail -c true\n\z",
            _scratch.Read("log"));
        Assert.Empty(outcome.Output);
        Assert.Equal(2, _scratch.Read("output").Split('\n').Distinct().Count(line => line.StartsWith("key=", StringComparison.Ordinal)));
    }

    [Fact]
    public void It_mends_a_series_that_yaml_took_for_a_number_and_opens_the_hosts_kernel()
    {
        Shell("""
            script package/bin/minivmm "[ \$1 = doctor ] || echo \"\$@\" >>$PWD/log"
            script tools/uname 'echo unreadable'
            tar -czf minivmm.tar.gz package
            INPUT_KERNEL='5.1 host' "$action" install
            """).Expect();

        Assert.Equal("sudo -n chmod a+r /boot/vmlinuz-unreadable\nkit --kernel 5.10 --kernel host\n", _scratch.Read("log"));
    }

    [Theory]
    [InlineData("\"$action\" install", "could not be installed from .*minivmm.tar.gz")]
    [InlineData("\"$action\" run", "'run' is empty")]
    [InlineData("INPUT_RUN=true INPUT_OPTIONS=\"--env 'A=b\" \"$action\" run", "quote that is not closed")]
    public void Bad_input_is_an_error_of_the_workflow(string step, string message) => Assert.Matches($"::error::.*{message}", Shell(step).Expect(125).Output);

    private Outcome Shell(string script) => ThisHost.Shell(Runner + script, _scratch);
}
