using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Kit;
using MiniVmm.Kvm;
using MiniVmm.Lab;

namespace MiniVmm.GuestTests.Harness;

/// <summary>
/// Runs commands where there is KVM: on this host if it has it, or else in one lab that serves the whole test run.
/// A lab that dies or hangs fails the test that was using it, and the next test gets a new one.
/// </summary>
internal static class KvmHost
{
    private const string ProgramsInRam = "/dev/shm/minivmm-programs";

    // The lab's 9p is uncached, so each start would read the executable again, page by page.
    // The same goes for dotnet, which may lie outside the two folders of /usr that a lab caches by itself.
    private const string CachePrograms = $"""
        mkdir {ProgramsInRam}
        cp "$0"/minivmm "$0"/*.so {ProgramsInRam}
        mount --bind {ProgramsInRam} "$0"
        [ ! -d /dev/.usr/share ] || mount --bind /dev/.usr/share /usr/share
        """;

    private static readonly string[] InheritedVariables = ["HOME", "XDG_CACHE_HOME", "MINIVMM_KIT", "DOTNET_ROOT"];

    private static LabHost? _lab;

    public static bool IsLab { get; } = KvmSupport.Probe() is not null;

    /// <summary><c>minivmm run</c> with these arguments.</summary>
    public static Outcome Run(params string[] arguments) => Execute([Repository.Executable, "run", .. arguments]);

    /// <inheritdoc cref="ThisHost.Shell"/>
    public static Outcome Shell(string script, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null) =>
        Execute(["/bin/sh", "-ec", script], scratch, input, timeout);

    public static Outcome Execute(string[] command, Scratch? scratch = null, byte[]? input = null, TimeSpan? timeout = null)
    {
        if (!IsLab)
        {
            return ThisHost.Execute(command, scratch, input, timeout);
        }

        return ThisHost.Collect(timeout, abandon: () => DiscardLabAsync().Wait(), async (output, error) =>
        {
            LabHost lab = await HealthyLabAsync();
            return await RelayAsync(lab, RequestFor(command, scratch?.Path ?? Repository.Root), input ?? [], output, error);
        });
    }

    private static async Task<int> RelayAsync(LabHost lab, CommandRequest request, byte[] input, Stream output, Stream error)
    {
        using var source = new MemoryStream(input);
        using AgentCommand running = lab.Agent.Start(request);
        return await lab.WatchAsync(running.RelayAsync(source, output, error, CancellationToken.None));
    }

    private static CommandRequest RequestFor(string[] command, string folder)
    {
        IEnumerable<string> inherited = InheritedVariables
            .Where(name => Environment.GetEnvironmentVariable(name) is not null)
            .Select(name => $"{name}={Environment.GetEnvironmentVariable(name)}");
        return CommandRequest.Of(command) with
        {
            WorkingDirectory = LabHost.PathInLab(folder),
            Environment = [.. inherited.Append($"PATH={ProgramsInRam}:{Repository.SearchPath}").Select(Encoding.UTF8.GetBytes)],
        };
    }

    private static async Task<LabHost> HealthyLabAsync()
    {
        if (_lab is { Agent.Closed.IsCompleted: true })
        {
            await DiscardLabAsync();
        }

        return _lab ??= await StartLabAsync();
    }

    private static async Task<LabHost> StartLabAsync()
    {
        // Room for a guest that reaches above the 32-bit hole. The host gives only what is touched.
        var options = new LabOptions { MemoryBytes = 8L << 30 };
        LabHost lab = await LabStarter.StartAsync(options, new GuestKit(NullLogger.Instance), NullLogger.Instance, CancellationToken.None);

        using var said = new MemoryStream();
        string[] command = ["/bin/sh", "-ec", CachePrograms, LabHost.PathInLab(Path.GetDirectoryName(Repository.Executable)!)];
        int status = await RelayAsync(lab, RequestFor(command, Repository.Root), input: [], said, said);
        Assert.True(status == 0, $"The lab could not be prepared: {Encoding.UTF8.GetString(said.ToArray())}");
        return lab;
    }

    private static Task DiscardLabAsync() => Interlocked.Exchange(ref _lab, null)?.DisposeAsync().AsTask() ?? Task.CompletedTask;
}
