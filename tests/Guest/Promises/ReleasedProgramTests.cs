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

    public void Dispose() => _scratch.Dispose();

    private Task<string[]> RunAsync(string release)
    {
        // The programs have one name, so each needs a context of its own. Both find this process's library.
        Assembly program = new AssemblyLoadContext(release).LoadFromAssemblyPath(Releases.PathOf(release, "program/ReleasedProgram.dll"));
        MethodInfo run = program.GetType("ReleasedProgram")!.GetMethod("RunAsync")!;
        return ((Task<string[]>)run.Invoke(null, [_scratch.Path])!).WaitAsync(ThisHost.DefaultTimeout);
    }
}
