using System.Xml.Linq;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kernels;

public sealed class MatrixTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public static KernelMatrix Kernels { get; } = new("6.1", "6.12");

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_command_passes_on_one_kernel_and_fails_on_the_other_and_their_results_stay_apart()
    {
        byte[] image = [.. "pristine\n"u8, .. new byte[(1 << 20) - 9]];
        _scratch.Write("disk.img", image);

        // That setting came with Linux 6.3.
        _scratch.Write("job", TroubleModule.Fakes + """
            echo "$MINIVMM_KERNEL $(head -n 1 /dev/vda)" >/result
            echo overwritten | dd of=/dev/vda conv=fsync 2>/dev/null
            printf '%s\0\033]]>\357\277\277' "$1"
            test -e /proc/sys/vm/memfd_noexec
            """);

        // With this memory, 6.12 shares a saved state with the guests of WarningTests.
        Outcome outcome = ThisHost.Shell("""
            minivmm matrix --kernel 6.1 --kernel 6.12 --jobs 2 --junit j.xml --output logs --fail-on-warning --memory 256M --disk disk.img \
                --stats stats.json --trace trace.json --copy-out /result --copy-out /result:out/ -- sh -c "$(cat job)" sh "$(printf 'caf\351')"
            """, _scratch).Expect(1);

        Assert.Matches(@"\n6\.1 +6\.1\.\S+ +exitless +failed +1 .*\n6\.12 +6\.12\.\S+ +exitless +passed +0 .*\n$", outcome.Output);
        Assert.Contains("2 of 2 done", outcome.Error);
        Assert.Equal(image, File.ReadAllBytes(_scratch["disk.img"]));
        Assert.All(Kernels.Names, name =>
        {
            Assert.Contains($"==> {name} <==\nWARNING", outcome.Output);
            Assert.Equal($"{name} pristine\n", _scratch.Read($"result-{name}"));
            Assert.Equal($"{name} pristine\n", _scratch.Read($"out/{name}/result"));
            Assert.Equal("exitless", (string?)_scratch.Json($"stats-{name}.json")["disks"]![0]!["mode"]);
            Assert.NotEmpty(_scratch.Json($"trace-{name}.json")["traceEvents"]!.AsArray());
            Assert.Equal([.. "caf"u8, 0xe9, 0, 0x1b, .. "]]>\uffff"u8], File.ReadAllBytes(_scratch[$"logs/{name}.stdout"])[^12..]);
        });
        Assert.Equal([("6.1", "failure"), ("6.12", null)], Cases());
    }

    [Fact]
    public void Each_kernel_that_cannot_be_tried_is_an_error_with_its_own_reason()
    {
        _scratch.Write("a/bzImage", "not a kernel");

        Outcome outcome = ThisHost.Shell("MINIVMM_KIT=kit minivmm matrix --kernel a/bzImage --kernel b/bzImage --junit j.xml -- true", _scratch).Expect(125);

        Assert.Matches(@"\na +error +125 .*\nb +error +125 .*\n$", outcome.Output);
        Assert.Equal([("a", "error"), ("b", "error")], Cases());
        Assert.Matches("""(?s)<error message="[^"]*a/bzImage.*<error message="[^"]*b/bzImage""", _scratch.Read("j.xml"));
    }

    [Theory]
    [InlineData("matrix -- true", "no kernel")]
    [InlineData("matrix --kernel 6.1", "needs a command")]
    [InlineData("matrix --kernel 6.1 --kernel '' -- true", "empty kernel")]
    [InlineData("matrix --kernel 6.1 --kernel 6.1 -- true", "given twice")]
    [InlineData("matrix --kernel 6.1 --jobs 0 -- true", "--jobs: 0")]
    [InlineData("matrix --kernel 6.1 --kernel 6.12 --disk missing --junit j.xml --output logs -- true", "missing")]
    [InlineData("matrix --kernel 6.1 --junit missing/j.xml -- true", "missing/j.xml")]
    [InlineData("matrix --kernel 6.1 --kernel disk-6.1.img --junit disk-6.1.img -- true", "would overwrite")]
    [InlineData("matrix --kernel 6.1 --disk disk-6.1.img --trace disk.img -- true", "would overwrite 'disk-6.1.img'")]
    [InlineData("matrix --kernel 6.1 --stats s --junit s-6.1 -- true", "would overwrite 's-6.1'")]
    [InlineData("matrix --kernel 6.1 --output disk-6.1.img -- true", "--output")]
    [InlineData("matrix --kernel 6.1 --fail-on-warning --allow-warning 'a(' -- true", "'a(' is not a regular expression")]
    [InlineData("run --fail-on-warning --allow-warning '' -- true", "every report")]
    [InlineData("run --allow-warning x -- true", "without --fail-on-warning")]
    [InlineData("run --fail-on-warning --initrd disk-6.1.img", "cannot take --fail-on-warning")]
    public void Bad_input_gets_one_line_and_nothing_is_built_or_written(string arguments, string cause)
    {
        string disk = _scratch.Write("disk-6.1.img", new byte[4096]);

        Outcome outcome = ThisHost.Shell($"MINIVMM_KIT=kit minivmm {arguments}", _scratch).Expect(125);

        Assert.Contains(cause, Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
        Assert.Equal([disk], Directory.GetFileSystemEntries(_scratch.Path));
    }

    [Theory]
    [Trait("Duration", "Long")]
    [MemberData(nameof(Kernels))]
    public async Task The_library_gives_each_kernel_a_case_of_a_theory(string kernel)
    {
        await using VirtualMachine vm = await VirtualMachine.StartAsync(Kernels.OptionsFor(kernel, new VmOptions { FailOnWarning = true }));

        Assert.StartsWith($"{kernel}.", (await vm.RunAsync("uname", "-r")).Output);
    }

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("exit 125", 1, "failed +125")]
    [InlineData("insmod trouble.ko; echo warning >/proc/trouble", 1, "warned +122")]
    [InlineData("echo c >/proc/sysrq-trigger", 1, "crashed +123")]
    [InlineData("true", 0, "passed +0")]
    public void Each_ending_has_its_verdict(string script, int status, string row)
    {
        TroubleModule.Build(_scratch);

        Outcome outcome = ThisHost.Shell($"minivmm matrix --kernel '{KitFiles.KernelFolder}/vmlinux' --fail-on-warning --copy-in trouble.ko -- sh -c '{script}'", _scratch);

        Assert.Matches($"\nvmlinux .* {row} ", outcome.Expect(status).Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_signal_stops_the_running_kernel_and_skips_the_rest_and_the_report_is_still_written()
    {
        ThisHost.Shell(Scripts.Eventually + """
            minivmm matrix --kernel 6.12 --kernel 6.1 --jobs 1 --junit j.xml --output logs -- sh -c 'echo ready; sleep 1000' &
            eventually grep -q ready logs/6.12.stdout
            kill -TERM $!
            wait $!
            """, _scratch).Expect(143);

        Assert.Equal([("6.12", "skipped"), ("6.1", "skipped")], Cases());
    }

    private IEnumerable<(string?, string?)> Cases() =>
        from test in XDocument.Load(_scratch["j.xml"]).Descendants("testcase")
        select ((string?)test.Attribute("name"), test.Elements().SingleOrDefault(child => child.Attribute("message") is not null)?.Name.LocalName);
}
