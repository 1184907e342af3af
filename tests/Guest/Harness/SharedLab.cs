using System.Collections.Concurrent;
using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Kit;
using MiniVmm.Lab;

namespace MiniVmm.GuestTests.Harness;

/// <summary>
/// A lab that serves one command after another for the whole test run, and keeps the snapshots that their guests save.
/// There are as many as there are commands at once, so no command meets another's guest.
/// </summary>
internal sealed class SharedLab(LabHost host)
{
    private const string ProgramsInRam = "/dev/shm/minivmm-programs";

    // Over the lab's uncached 9p, paging the executable in takes longer than a small guest's whole run.
    // The same goes for dotnet, which may lie outside the two folders of /usr that a lab caches by itself.
    private const string CachePrograms = $"""
        mkdir {ProgramsInRam}
        cp "$0"/minivmm "$0"/*.so {ProgramsInRam}
        mount --bind {ProgramsInRam} "$0"
        [ ! -d /dev/.usr/share ] || mount --bind /dev/.usr/share /usr/share
        """;

    private static readonly string[] InheritedVariables = ["HOME", "XDG_CACHE_HOME", "MINIVMM_KIT", "DOTNET_ROOT"];

    /// <summary>The lab that was used last goes out first, since it is likeliest to have the snapshot.</summary>
    private static readonly ConcurrentStack<SharedLab> Idle = new();

    private bool HasDied => host.Agent.Closed.IsCompleted;

    /// <summary>Runs a command. A lab that dies, or whose command is abandoned, is not used again.</summary>
    public static async Task<int> RunAsync(string[] command, string folder, byte[] input, Stream output, Stream error, CancellationToken abandoned)
    {
        SharedLab lab = await TakeAsync();
        try
        {
            int status = await lab.RelayAsync(command, folder, input, output, error).WaitAsync(abandoned);
            Idle.Push(lab);
            return status;
        }
        catch
        {
            await lab.EndAsync();
            throw;
        }
    }

    private static async Task<SharedLab> TakeAsync()
    {
        while (Idle.TryPop(out SharedLab? lab))
        {
            if (!lab.HasDied)
            {
                return lab;
            }

            await lab.EndAsync();
        }

        return await StartAsync();
    }

    private static async Task<SharedLab> StartAsync()
    {
        // Room for a guest that reaches above the 32-bit hole. The host gives only what is touched.
        var options = new LabOptions { MemoryBytes = 8L << 30 };
        var lab = new SharedLab(await LabStarter.StartAsync(options, new GuestKit(NullLogger.Instance), NullLogger.Instance, CancellationToken.None));

        using var said = new MemoryStream();
        string[] command = ["/bin/sh", "-ec", CachePrograms, LabHost.PathInLab(Path.GetDirectoryName(Repository.Executable)!)];
        int status = await lab.RelayAsync(command, Repository.Root, input: [], said, said);
        Assert.True(status == 0, $"The lab could not be prepared: {Encoding.UTF8.GetString(said.ToArray())}");
        return lab;
    }

    private static IEnumerable<string> Variables() => InheritedVariables
        .Where(name => Environment.GetEnvironmentVariable(name) is not null)
        .Select(name => $"{name}={Environment.GetEnvironmentVariable(name)}")
        .Append($"PATH={ProgramsInRam}:{Repository.SearchPath}");

    private async Task<int> RelayAsync(string[] command, string folder, byte[] input, Stream output, Stream error)
    {
        CommandRequest request = CommandRequest.Of(command) with
        {
            WorkingDirectory = LabHost.PathInLab(folder),
            Environment = [.. Variables().Select(Encoding.UTF8.GetBytes)],
        };
        using var source = new MemoryStream(input);
        using AgentCommand running = host.Agent.Start(request);
        return await host.WatchAsync(running.RelayAsync(source, output, error, CancellationToken.None));
    }

    private ValueTask EndAsync() => host.DisposeAsync();
}
