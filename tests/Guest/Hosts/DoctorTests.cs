using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Hosts;

/// <summary>What <c>doctor</c> says of a QEMU, and <c>doctor --try</c>.</summary>
public sealed class DoctorTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("cat", @"(?m)^ok +lab .*QEMU \d+\.\d+")]
    [InlineData("grep -v 9p", "(?m)^mend +lab .*built without virtio-9p-pci")]
    [InlineData("sed 's/version [0-9.]*/version 4.2.1/'", "(?m)^mend +lab .*QEMU 4.2.1. Install 6.2 or later")]
    [InlineData("sed 's/version [0-9.]*/version 7.2.0/'", "(?m)^ok +lab .*Under QEMU 11")]
    [InlineData("sed 's/version [0-9.]*/version 11.1.0/'", @"(?m)^ok +lab .*a host with KVM\.$")]
    [InlineData("true", "(?m)^mend +lab .*does not tell its version")]
    public void It_asks_qemu_for_its_version_and_devices(string filter, string finding)
    {
        _scratch.Write("bin/filter", filter);

        Outcome outcome = ThisHost.Shell("""
            printf '#!/bin/sh\n%s "$@" | sh %s\n' "$(command -v qemu-system-x86_64)" "$PWD/bin/filter" >bin/qemu-system-x86_64
            chmod +x bin/*; PATH=$PWD/bin:$PATH minivmm doctor
            """, _scratch);

        Assert.Matches(finding, outcome.Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_trial_passes_for_an_ordinary_user_and_names_no_path()
    {
        string report = ThisHost.Shell(Scripts.AsOrdinaryUser + "$become minivmm doctor --try", _scratch).Expect().Output;

        Assert.Equal(7, report.Split('\n').Count(line => line.StartsWith("ok ", StringComparison.Ordinal)));
        Assert.Matches(@"exitless disk .* \d\.\d+ exits a read", report);
        Assert.DoesNotContain('/', report.Split("\n\n")[1]);
    }

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("6.1")]
    [InlineData("latest")]
    public void A_trial_passes_with_another_kernel_as_the_host(string series)
    {
        string printed = ThisHost.Shell($"""
            export MINIVMM_LAB=always
            release=$(minivmm run --kernel {series} -- uname -r)
            export MINIVMM_LAB_KERNEL={series}
            test "$(minivmm lab -- uname -r)" = "$release"
            minivmm doctor --try
            """, _scratch, timeout: TimeSpan.FromMinutes(20)).Expect().Output;

        Assert.EndsWith("Every step passed.\n", printed);
    }

    [Fact]
    public void The_labs_kernel_must_be_one_of_Debians() =>
        Assert.Contains("MINIVMM_LAB_KERNEL", ThisHost.Shell("MINIVMM_LAB_KERNEL=./bzImage minivmm lab -- true", _scratch).Expect(125).Error);

    [Fact]
    [Trait("Duration", "Long")]
    public void A_trial_names_the_step_that_fails()
    {
        // The disk's image fits, and a guest's memory does not.
        _scratch.Write("host", "mkdir small; mount -t tmpfs -o size=40m small small; TMPDIR=$PWD/small minivmm doctor --try");

        string report = ThisHost.Shell("unshare --map-root-user --mount sh -e host", _scratch).Expect(125).Output;

        Assert.Matches("(?m)^FAIL +checkpoint ", report);
        Assert.Contains("\nFailed: checkpoint. ", report);
        Assert.DoesNotContain(_scratch.Path, report);
    }
}
