using System.Runtime.InteropServices;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;

namespace MiniVmm.GuestTests.Limits;

/// <summary>The kernel enforces the caps, and counts CPU time, so a busy machine changes nothing.</summary>
public sealed class LimitTests : IDisposable
{
    private const string Caps = "prlimit --cpu=2 --data=67108864";

    private readonly Scratch _scratch = new();

    [Theory]
    [InlineData("true", "run --cpus 129", "1 to 128")]
    [InlineData("true", "run --cpus 2000000000", "1 to 128")]
    [InlineData("true", "run --memory 501G", "up to 500 GiB")]
    [InlineData("true", "run $(seq -f '--disk ram=%gG' 17)", "at most 16")]
    [InlineData("true", "run $(seq -f '--disk ram=%gM' 10000)", "at most 16")]
    [InlineData("true", "run --disk ram=1025G", "at most 1 TiB")]
    [InlineData("true", "run --disk ram=1M,num_queues=32", "1 to 31")]
    [InlineData("true", "run --disk ram=1M,queue_size=2048", "4 to 1024")]
    [InlineData("true", "run --disk $(seq -s, 20000)", "is not understood")]
    [InlineData("true", "run --io-threads 65", "1 to 64")]
    [InlineData("true", "run --tune batch=1025", "1 to 1024")]
    [InlineData("true", "run --vcpu-affinity 0-2000000000", "not a list of CPUs")]
    [InlineData("true", "run --timeout 46d", "45 days")]
    [InlineData("truncate -s 2G huge", "run --kernel huge", "limit of 1 GiB")]
    [InlineData("gzip huge", "run --kernel huge.gz", "limit of 1 GiB")]
    [InlineData("truncate -s 100G initrd", "run --kernel tiny --initrd initrd --memory 8G", "100 GiB")]
    [InlineData("true", "run --kernel tiny --initrd tiny --cmdline $(seq -s. 20000)", "takes 2047")]
    [InlineData("truncate -s 100G config", "run --config-file config", "limit of 1 MiB")]
    [InlineData("printf '[%.0s' $(seq 100000) >config", "run --config-file config", "depth of 16")]
    [InlineData("true", "lab --cpus 65 -- true", "1 to 64")]
    [InlineData("true", "lab --memory 513G -- true", "512G")]
    public void Input_past_a_limit_is_refused_within_2_cpu_seconds_and_64_mib(string prepare, string arguments, string limit)
    {
        byte[] kernel = File.ReadAllBytes(TinyGuest.Kernel);
        _scratch.Write("tiny", kernel);
        ref ElfProgramHeader segment = ref MemoryMarshal.AsRef<ElfProgramHeader>(kernel.AsSpan((int)MemoryMarshal.Read<ElfHeader>(kernel).Phoff));
        segment.Filesz = segment.Memsz = Sizes.GiB + 1;
        _scratch.Write("huge", kernel);

        Outcome outcome = ThisHost.Shell($"{prepare}; MINIVMM_KIT=kit exec {Caps} minivmm {arguments}", _scratch).Expect(125);

        Assert.Contains(limit, Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)), StringComparison.Ordinal);
    }

    public void Dispose() => _scratch.Dispose();
}
