using MiniVmm.GuestTests.Harness;
using MiniVmm.Kvm;

namespace MiniVmm.GuestTests.Cli;

public sealed class RefusalTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("rn", "unknown command 'rn'. Did you mean 'run'?")]
    [InlineData("run --memroy 1G", "unknown option '--memroy'. Did you mean '--memory'?")]
    [InlineData("run uname -a", "minivmm run -- uname")]
    [InlineData("run --kernel", "--kernel")]
    [InlineData("run --stats --cpus 2", "--stats has no value before --cpus")]
    [InlineData("run --kernel ''", "--kernel is empty")]
    [InlineData("run --kernel missing", "missing")]
    [InlineData("run --kernel precious", "precious")]
    [InlineData("run --initrd missing", "missing")]
    [InlineData("run --initrd precious -- true", "boots as it is")]
    [InlineData("run --modules .", "--kernel")]
    [InlineData("run --cpus two", "--cpus: 'two'")]
    [InlineData("run --cpus 0", "0 vCPUs")]
    [InlineData("run -m 0", "--memory: '0'")]
    [InlineData("run -m -1", "--memory: '-1'")]
    [InlineData("run -m 1X", "--memory: '1X'")]
    [InlineData("run --disk missing", "missing")]
    [InlineData("run --disk disk.img --disk ./disk.img", "disk.img")]
    [InlineData("run --io fast", "'fast'")]
    [InlineData("run --tune peak=off", "'peak=off'")]
    [InlineData("run --placement on", "--placement: 'on'")]
    [InlineData("run --vcpu-affinity x", "'x'")]
    [InlineData("run --timeout soon", "--timeout: 'soon'")]
    [InlineData("run --lab perhaps", "--lab: 'perhaps'")]
    [InlineData("run --env NOT_SET_ANYWHERE -- true", "'NOT_SET_ANYWHERE'")]
    [InlineData("run --copy-in missing -- true", "missing")]
    [InlineData("run --copy-out /tmp:precious/below -- true", "precious/below")]
    [InlineData("run --disk disk.img --copy-out /disk.img -- true", "would overwrite 'disk.img'")]
    [InlineData("run --disk disk.img --trace ./disk.img", "would overwrite 'disk.img'")]
    [InlineData("run --stats same --trace same", "would overwrite 'same'")]
    [InlineData("run --stats missing/stats.json", "missing/stats.json")]
    [InlineData("run --console-log .", "is a folder")]
    [InlineData("run --console-log precious --stats new.json --disk missing", "missing")]
    [InlineData("run --config-file missing", "Config file 'missing'")]
    [InlineData("run --config-file precious", "line 1")]
    [InlineData("run --config-file /dev/zero", "limit of 1 MiB")]
    [InlineData("lab", "minivmm lab -- ")]
    [InlineData("lab --cpus 0 -- true", "0 CPUs")]
    [InlineData("doctor --fix", "unknown option '--fix'")]
    [InlineData("completion csh", "bash")]
    public void Bad_input_gets_one_line_and_nothing_is_built_or_written(string arguments, string cause)
    {
        _scratch.Write("precious", "words to keep\n");
        _scratch.Write("disk.img", new byte[4096]);

        Outcome outcome = ThisHost.Shell($"MINIVMM_KIT=kit minivmm {arguments}", _scratch).Expect(125);

        Assert.Contains(cause, OnlyLine(outcome));
        Assert.Equal([_scratch["disk.img"], _scratch["precious"]], Directory.GetFileSystemEntries(_scratch.Path).Order());
        Assert.Equal("words to keep\n", _scratch.Read("precious"));
        Assert.Equal(new byte[4096], File.ReadAllBytes(_scratch["disk.img"]));
    }

    [Theory]
    [InlineData("mount -t tmpfs none /dev", "There is no working /dev/kvm", "modprobe")]
    [InlineData("touch locked; chmod 0 locked; mount --bind locked /dev/kvm", "no permission", "usermod")]
    public void Without_the_lab_an_unusable_kvm_is_named_with_its_remedy(string spoilKvm, string cause, string remedy)
    {
        string script = $"{spoilKvm}; setpriv --bounding-set=-all minivmm run --lab never -- true";

        string message = OnlyLine(KvmHost.Execute(["unshare", "--map-root-user", "--mount", "sh", "-ec", script], _scratch).Expect(125));

        Assert.Contains(cause, message);
        Assert.Contains(remedy, message);
    }

    [Fact]
    public void A_missing_emulator_is_named_before_the_kit_is_built()
    {
        Outcome outcome = ThisHost.Shell($"MINIVMM_KIT=kit PATH=/nowhere '{Repository.Executable}' run --lab always -- true", _scratch).Expect(125);

        Assert.Contains("apt-get install qemu-system-x86", OnlyLine(outcome));
        Assert.Empty(Directory.GetFileSystemEntries(_scratch.Path));
    }

    [Fact]
    public void The_variable_forbids_the_lab_on_a_host_of_any_kind()
    {
        Outcome outcome = ThisHost.Shell($"MINIVMM_LAB=never minivmm run {Tiny.Doing("hello")}").Expect(KvmHost.IsLab ? 125 : 0);

        Assert.Equal(KvmHost.IsLab ? $"minivmm: {KvmSupport.Probe()}\n" : "", outcome.Error);
    }

    private static string OnlyLine(Outcome outcome)
    {
        Assert.Empty(outcome.Output);
        return Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries));
    }
}
