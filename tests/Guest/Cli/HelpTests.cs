using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

public sealed partial class HelpTests
{
    [Fact]
    public void The_version_is_the_librarys() =>
        Assert.Equal($"{typeof(VirtualMachine).Assembly.GetName().Version!.ToString(3)}\n", ThisHost.Minivmm("--version").Expect().Output);

    [Theory]
    [InlineData("run")]
    [InlineData("lab")]
    public void Help_has_examples_and_the_reference_has_every_option(string command)
    {
        string help = ThisHost.Minivmm(command, "--help").Expect().Output;
        string reference = Repository.ReadDocs("command-line", "lab");

        Assert.Contains($"minivmm {command} [options] [-- <COMMAND>", help);
        Assert.Contains($"Examples:\n  minivmm {command} -- ", help);
        Assert.All(LongOption().Matches(help), option => Assert.Contains($"`{option.Value}", reference));
    }

    [Theory]
    [InlineData("minivmm do", "doctor\n")]
    [InlineData("minivmm run --copy", "--copy-in\n--copy-out\n")]
    [InlineData("minivmm run --io h", "host-poll\n")]
    public void Bash_completes(string line, string offered)
    {
        const string Script = """
            source <(minivmm completion bash)
            COMP_LINE=$0 COMP_POINT=${#0}; read -ra COMP_WORDS <<< "$0"; COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _minivmm minivmm; printf '%s\n' "${COMPREPLY[@]}"
            """;

        Assert.Equal(offered, ThisHost.Execute(["/bin/bash", "-c", Script, line]).Expect().Output);
    }

    [Fact]
    public void The_doctor_finds_a_usable_kvm_and_the_kit()
    {
        string report = KvmHost.Shell("minivmm doctor").Expect().Output;

        Assert.Matches("(?m)^ok +KVM", report);
        Assert.Matches("(?m)^ok +guest kit", report);
        Assert.EndsWith("Guests run on this host's KVM.\n", report);
    }

    [Fact]
    public void The_doctor_says_how_to_mend_and_changes_nothing()
    {
        using var scratch = new Scratch();

        string report = ThisHost.Shell($"ulimit -n 100; MINIVMM_KIT=kit PATH=/nowhere '{Repository.Executable}' doctor", scratch).Expect(KvmHost.IsLab ? 125 : 0).Output;

        Assert.Matches("(?m)^mend +lab .*apt-get install", report);
        Assert.Matches("(?m)^mend +guest kit .*minivmm kit", report);
        Assert.Matches("(?m)^mend +open files .*100.*ulimit", report);
        Assert.Empty(Directory.GetFileSystemEntries(scratch.Path));
    }

    [GeneratedRegex("--[a-z-]+")]
    private static partial Regex LongOption();
}
