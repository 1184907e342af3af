using System.Globalization;
using System.Security.Cryptography;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Cli;

public sealed class ConsoleTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("cat line | RUN")]
    [InlineData("RUN < line")]
    public void Input_that_ends_before_the_guest_listens_is_delivered(string script)
    {
        _scratch.Write("line", "not \u0001x an escape here\n");

        Assert.Equal(_scratch.Read("line"), KvmHost.Shell(script.Replace("RUN", $"minivmm run {Tiny.Doing("echo")}"), _scratch).Expect().Output);
    }

    [Theory]
    [InlineData("true | RUN")]
    [InlineData("RUN < /dev/null")]
    [InlineData("RUN < /etc/passwd")]
    [InlineData("RUN <&-")]
    public void Input_that_has_ended_causes_no_spinning(string script)
    {
        string ticks = KvmHost.Shell(Scripts.Eventually + $$"""
            {{script.Replace("RUN", $"minivmm run {Tiny.Doing("idle")}")}} &
            eventually sh -c "grep -q vcpu /proc/$!/task/*/comm"
            used() { awk '{ print $14 + $15 }' /proc/$!/stat; }
            sleep 0.5; before=$(used); sleep 1; echo $(($(used) - before))
            kill $!
            """, _scratch).Expect().Output;

        // A thread that spins uses 100 ticks in that second.
        Assert.InRange(int.Parse(ticks, CultureInfo.InvariantCulture), 0, 50);
    }

    [Fact]
    public void A_slow_reader_of_the_console_loses_nothing_though_the_guest_has_ended()
    {
        byte[] said = RandomNumberGenerator.GetBytes(20_000);
        _scratch.Write("said", said);

        Outcome outcome = KvmHost.Shell($$"""
            { head -c 65536 /dev/zero; minivmm run {{Tiny.Doing("initrd")}} --initrd said; } | { sleep 4; tail -c +65537; }
            """, _scratch).Expect();

        Assert.Equal(said, outcome.OutputBytes);
    }

    [Fact]
    public void The_console_log_holds_the_guests_words_as_text()
    {
        _scratch.Write("said", "naïve\r\n\u001b[2Jgone\n");
        _scratch.Write("log", "an older and longer log, of which nothing may stay");

        Outcome outcome = KvmHost.Shell($"minivmm run {Tiny.Doing("initrd")} --initrd said --console-log log", _scratch).Expect();

        Assert.Equal(_scratch.Read("said"), outcome.Output);
        Assert.Equal("naïve\n\\x1b[2Jgone\n", _scratch.Read("log"));
    }

    [Fact]
    public void A_firecracker_file_boots_and_what_it_asks_in_vain_is_named()
    {
        _scratch.Write("vm.json", $$"""
            {
              "boot-source": { "kernel_image_path": "{{TinyGuest.Kernel}}", "initrd_path": "vm.json", "boot_args": "apic-ids" },
              "machine-config": { "vcpu_count": 3, "mem_size_mib": 64 },
              "network-interfaces": [{ "iface_id": "eth0", "host_dev_name": "tap0" }]
            }
            """);

        Outcome outcome = KvmHost.Shell("minivmm run --config-file vm.json; minivmm run --config-file vm.json --cpus 2", _scratch).Expect();

        Assert.Equal("0\n1\n2\n" + "0\n1\n", outcome.Output);
        Assert.Contains("not supported, and are ignored: network-interfaces", outcome.Error);
    }
}
