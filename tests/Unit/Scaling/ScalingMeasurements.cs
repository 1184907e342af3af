using System.Diagnostics;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Plans;
using MiniVmm.UnitTests.Agent;
using MiniVmm.UnitTests.Boot;
using Xunit.Abstractions;

namespace MiniVmm.UnitTests.Scaling;

/// <summary>Prints how time grows from a usual size to ten times that. It asserts the results, and never the times.</summary>
[Trait("Duration", "Long")]
public sealed class ScalingMeasurements(ITestOutputHelper output) : IDisposable
{
    private const int Rounds = 5;

    private readonly TemporaryFolder _folder = new();

    [Fact]
    public Task Loading_an_initrd() => CompareAsync("MiB of initrd", usual: 32, size =>
    {
        File.WriteAllBytes(_folder["kernel"], SampleKernels.BzImage());
        _folder.Shell($"yes | head -c {size}M >initrd-{size}");
        var plan = new MachinePlan { KernelPath = _folder["kernel"], InitrdPaths = [_folder[$"initrd-{size}"]], MemoryBytes = Sizes.GiB };
        return () =>
        {
            using var memory = new GuestMemory(new MemoryRegion(default, Mapping.Guarded(plan.MemoryBytes)));
            using var loader = new BootLoader(new Blueprint(plan));
            loader.LoadInto(memory);
            Assert.Equal(size * Sizes.MiB, memory.Read<BootParams>(new GuestAddress(MemoryMap.ZeroPage)).Hdr.RamdiskSize);
            return Task.CompletedTask;
        };
    });

    [Fact]
    public async Task Copying_a_folder_in_and_out()
    {
        await using NativeAgent agent = await NativeAgent.StartAsync();
        var copier = new FileCopier(agent.Client, NullLogger.Instance);
        int copies = 0;
        await CompareAsync("files of 4 KiB, in and out", usual: 300, size =>
        {
            _folder.Shell($"mkdir {size}; cd {size}; head -c {size * 4}K /dev/urandom | split -a 4 -b 4K");
            return async () =>
            {
                (string guest, string back) = (_folder[$"guest-{++copies}"], _folder[$"back-{copies}"]);
                await copier.CopyInAsync(_folder[$"{size}"], guest, default);
                await copier.CopyOutAsync(guest, back, default);
                Assert.Equal(size, Directory.GetFiles(back).Length);
            };
        });
    }

    [Fact]
    public async Task Relaying_output()
    {
        await using NativeAgent agent = await NativeAgent.StartAsync();
        byte[] buffer = new byte[Frame.MaxPayload];
        await CompareAsync("MiB of output", usual: 16, size => async () =>
        {
            using AgentCommand command = agent.Client.Start(CommandRequest.Of("head", "-c", $"{size}M", "/dev/zero"));
            long total = 0;
            for (int count; (count = await command.Output.ReadAsync(buffer)) > 0;)
            {
                total += count;
            }
            Assert.Equal((0, size * Sizes.MiB), (await command.Exited, total));
        });
    }

    public void Dispose() => _folder.Dispose();

    private static async Task<double> MeanMillisecondsAsync(Func<Task> work, int repeats)
    {
        long start = Stopwatch.GetTimestamp();
        for (int repeat = 0; repeat < repeats; repeat++)
        {
            await work();
        }
        return Stopwatch.GetElapsedTime(start).TotalMilliseconds / repeats;
    }

    private async Task CompareAsync(string unit, int usual, Func<int, Func<Task>> prepare)
    {
        // The sizes take turns, with the same amount of work, so that other load disturbs them alike.
        (Func<Task> smallWork, Func<Task> largeWork) = (prepare(usual), prepare(10 * usual));
        double small = double.MaxValue, large = double.MaxValue;
        for (int round = 0; round < Rounds; round++)
        {
            small = Math.Min(small, await MeanMillisecondsAsync(smallWork, repeats: 10));
            large = Math.Min(large, await MeanMillisecondsAsync(largeWork, repeats: 1));
        }
        output.WriteLine($"{usual} {unit}: {small:0.0} ms. Ten times that: {large:0.0} ms, or {large / small:0.0} times as long.");
    }
}
