using System.Reflection;
using System.Runtime.Loader;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Promises;

/// <summary>A program that was compiled against a release runs on this library.</summary>
public sealed class ReleasedProgramTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Fact]
    public async Task The_first_runs_commands_and_copies_files() => Assert.Equal(
        ["refused", "3 fed copied set first 1 promise=kept complaint", "copied out True", "HostPoll 12288", "126 127", "ended"],
        await RunAsync(Releases.First));

    [Fact]
    public async Task The_second_uses_shares_faults_ports_checkpoints_and_power_cuts() => Assert.Equal(
        [
            "6.1 6.12 6.1 True s-6.1.json",
            "shared 8 1",
            "counted 2 True True True",
            "reads 1 0",
            "writes 1 0 flushed",
            "answered nobody True True",
            "found 1 old saved True",
        ],
        await RunAsync(Releases.Second));

    public void Dispose() => _scratch.Dispose();

    private Task<string[]> RunAsync(string release)
    {
        // The programs have one name, so each needs a context of its own. Both find this process's library.
        Assembly program = new AssemblyLoadContext(release).LoadFromAssemblyPath(Releases.PathOf(release, "program/ReleasedProgram.dll"));
        MethodInfo run = program.GetType("ReleasedProgram")!.GetMethod("RunAsync")!;
        return ((Task<string[]>)run.Invoke(null, [_scratch.Path])!).WaitAsync(ThisHost.DefaultTimeout);
    }
}
