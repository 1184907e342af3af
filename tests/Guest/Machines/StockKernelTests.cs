using System.Globalization;
using System.Security.Cryptography;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

/// <summary>A boot takes seconds, so each one checks several things.</summary>
public sealed class StockKernelTests : IDisposable
{
    private const string Survey = """
        load_disks
        echo driver $(basename $(readlink /sys/block/vda/device/driver))
        echo disk $(dd if=/dev/vda bs=64k iflag=direct 2>/dev/null | sha256sum)
        echo online $(nproc) apic $(sed -n 's/^apicid.*: //p' /proc/cpuinfo) initial $(sed -n 's/^initial apicid.*: //p' /proc/cpuinfo) .
        echo packages $(sort -u /sys/devices/system/cpu/cpu*/topology/physical_package_id) tainted $(cat /proc/sys/kernel/tainted) .
        """;

    private readonly Scratch _scratch = new();
    private readonly byte[] _disk = RandomNumberGenerator.GetBytes(256 * 1024);

    [Fact]
    public void A_bzimage_named_vmlinux_boots_on_one_vcpu_with_its_clocks_and_the_arguments_for_init()
    {
        File.Copy(StockGuest.BzImage, _scratch["vmlinux"]);
        var before = DateTimeOffset.UtcNow.ToUnixTimeSeconds();

        var output = Boot(cpus: 1, """
            printf '[%s]' "$@"; echo
            echo timer $(cat /sys/devices/system/clockevents/clockevent0/current_device /sys/devices/system/clocksource/*/available_clocksource)
            echo rtc $(cat /sys/class/rtc/rtc0/since_epoch)
            """, "--kernel", _scratch["vmlinux"], "--cmdline", "-- one \"two words\" console=x");

        Assert.Contains("[one][two words][console=x]", output, StringComparison.Ordinal);
        Assert.Matches("timer lapic-deadline .*kvm-clock", output);
        Assert.InRange(Number(output, "rtc"), before, DateTimeOffset.UtcNow.ToUnixTimeSeconds());
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Without_acpi_the_mp_table_gives_two_vcpus_and_a_console_and_power_off_still_ends_the_run() =>
        Assert.Contains("online 2", StockGuest.Run("echo online $(nproc)", "--cpus", "2", "--cmdline", "acpi=off").Expect().Output, StringComparison.Ordinal);

    [Fact]
    [Trait("Duration", "Long")]
    public void Ram_above_the_hole_is_all_there_on_two_vcpus_and_takes_disk_data()
    {
        // All memory above 4 GiB is made movable, and user pages come from that zone first.
        var output = Boot(cpus: 2, """
            grep -c -e '^00100000-bfffffff : System RAM' -e '^100000000-107ffffff : System RAM' /proc/iomem | sed 's/^/ranges /'
            awk '/^pgalloc_/ { print $1, $2 }' /proc/vmstat
            """, "--memory", "3200M", "--cmdline", "movablecore=128M swiotlb=noforce");

        Assert.Equal(2, Number(output, "ranges"));
        Assert.True(Number(output, "pgalloc_movable") >= _disk.Length / 4096, output);
    }

    [Fact]
    public void Four_vcpus_come_online_and_the_last_of_sixteen_disks_works()
    {
        var output = Boot(cpus: 4, "echo last $(wc -c </dev/vdp)", [.. Enumerable.Range(1, 15).SelectMany(index => new[] { "--disk", $"ram={index * 4}K" })]);

        Assert.Equal(15 * 4096, Number(output, "last"));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Thirty_boots_in_a_row_on_two_vcpus_all_pass()
    {
        for (var boot = 0; boot < 30; boot++)
        {
            Boot(cpus: 2, "");
        }
    }

    public void Dispose() => _scratch.Dispose();

    private static long Number(string output, string label) =>
        long.Parse(Assert.Single(Regex.Matches(output, $@"(?m)^{label} (\d+)")).Groups[1].Value, CultureInfo.InvariantCulture);

    /// <summary>Checks what must hold in every boot, and returns the console's text.</summary>
    private string Boot(int cpus, string script, params string[] options)
    {
        var outcome = StockGuest.Run($"{Survey}\n{script}", ["--cpus", $"{cpus}", "--disk", _scratch.Write("disk.img", _disk), .. options]).Expect();
        var ids = string.Join(' ', Enumerable.Range(0, cpus));
        string[] lines =
        [
            "driver virtio_blk",
            $"disk {Convert.ToHexStringLower(SHA256.HashData(_disk))}",
            $"online {cpus} apic {ids} initial {ids} .",
            "packages 0 tainted 0 .",
        ];
        Assert.All(lines, line => Assert.True(outcome.Output.Contains(line, StringComparison.Ordinal), $"No '{line}' in {outcome}"));
        Assert.DoesNotContain("PCI:", outcome.Output, StringComparison.Ordinal);
        return outcome.Output;
    }
}
